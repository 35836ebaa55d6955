//! All configured directories, asked together.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use chatauth_model::{Account, EntryRef, Login, LoginError, Unavailable};
use futures_util::future::{BoxFuture, join_all};

use super::schema::Closeness;
use super::{Directory, DirectorySettings, Dn, Match, Person};

pub struct Directories(Vec<Directory>);

/// What the directories know of a login.
pub struct Lookup<'a> {
    pub found: Option<(&'a Directory, Person)>,
    /// A directory that could not be asked, and so might hold the login too.
    pub outage: Option<Unavailable>,
}

impl Directories {
    /// An error names the key at fault by its path in the config file.
    pub fn new(settings: &[DirectorySettings], local_accounts: bool) -> Result<Self, String> {
        let build = |(index, one): (usize, &DirectorySettings)| {
            let directory = if settings[..index].iter().any(|earlier| earlier.name == one.name) {
                Err("name: give each directory a name of its own".to_owned())
            } else if one.user_dn_template.is_some() && (local_accounts || settings.len() > 1) {
                Err("user_dn_template: without a search we cannot tell whose a login is; beside local accounts or \
                     another directory, search with bind_dn instead"
                    .to_owned())
            } else {
                Directory::new(one)
            };
            directory.map_err(|complaint| format!("directories[{index}].{complaint}"))
        };
        settings.iter().enumerate().map(build).collect::<Result<_, _>>().map(Self)
    }

    /// Keeps what must outlast a reload of the settings.
    #[doc(hidden)]
    pub fn follow_on(&mut self, before: &Self) {
        for directory in &mut self.0 {
            if let Some(same) = before.named(directory.name()) {
                directory.grace_binds = same.grace_binds.clone();
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Directory> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The directory that a stored link belongs to. With only one, a link made under an older name does too.
    pub fn of(&self, link: &EntryRef) -> Option<&Directory> {
        self.named(&link.directory).or(self.0.first().filter(|_| self.0.len() == 1 && link.entry.is_global()))
    }

    pub fn named(&self, name: &str) -> Option<&Directory> {
        self.iter().find(|directory| directory.name() == name)
    }

    /// The one directory, if users bind to it without a search.
    pub fn templated(&self) -> Option<&Directory> {
        self.iter().find(|directory| directory.settings.user_dn_template.is_some())
    }

    /// The deadline for a whole login.
    pub fn timeout(&self) -> Option<Duration> {
        self.iter().map(|directory| directory.settings.timeout.0).max()
    }

    /// For a setting that names a group. Judged by the settings alone.
    pub fn check_group(&self, group: &Dn) -> Result<(), &'static str> {
        let is_held = group.is_own() || self.iter().any(|directory| directory.may_hold(group));
        is_held.then_some(()).ok_or("no directory can hold this DN; check it against base_dn, or set group_base_dn")
    }

    /// The same for a setting whose groups are asked about apart from a login.
    #[doc(hidden)]
    pub fn check_groups(&self, groups: &[Dn]) -> Result<(), String> {
        if self.templated().is_some() && !groups.iter().all(Dn::is_own) {
            return Err("groups cannot be looked up through user_dn_template; search with bind_dn instead".to_owned());
        }
        groups.iter().try_for_each(|group| self.check_group(group).map_err(|cause| format!("{group}: {cause}")))
    }

    /// Those of `groups` that the account's directory has it in.
    #[doc(hidden)]
    pub async fn groups_among(&self, account: &Account, groups: &[Dn]) -> Result<Vec<Dn>, Unavailable> {
        match account.entry_ref().and_then(|link| Some((link, self.of(link)?))) {
            Some((link, directory)) => Box::pin(directory.groups_among(link, groups)).await,
            None => Ok(Vec::new()),
        }
    }

    /// The person behind a link for a token's check, in whichever directory holds them now.
    #[doc(hidden)]
    pub async fn follow(&self, link: &EntryRef) -> Result<Option<(&Directory, Person)>, Unavailable> {
        let home = self.of(link);
        if let Some(home) = home
            && let Some(person) = home.find_entry(link).await?
        {
            return Ok(Some((home, person)));
        }
        let (others, mut outage): (Vec<&Directory>, _) = (self.others(link).collect(), None);
        for other in others {
            match other.find_entry(link).await {
                Ok(Some(person)) => return Ok(Some((other, person))),
                Ok(None) => {}
                Err(cause) => outage = Some(cause),
            }
        }
        outage.map_or(Ok(None), Err)
    }

    /// Where an entry may have moved to. An id that is no UUID means nothing outside its own directory.
    fn others(&self, link: &EntryRef) -> impl Iterator<Item = &Directory> {
        let home = self.of(link).map(Directory::name);
        self.iter().filter(move |other| link.entry.is_global() && Some(other.name()) != home)
    }

    /// Asks every directory who `typed` is. One that is known to be down is waited for only if `awaited` says so.
    pub async fn look_up(&self, typed: &str, awaited: impl Fn(&Directory) -> bool) -> Result<Lookup<'_>, LoginError> {
        let awaited = self.iter().map(awaited).collect();
        self.look_up_in(typed, awaited).await
    }

    /// `awaited` has an item for each directory.
    fn look_up_in<'a: 'f, 'f>(
        &'a self,
        typed: &'f str,
        awaited: Vec<bool>,
    ) -> BoxFuture<'f, Result<Lookup<'a>, LoginError>> {
        Box::pin(async move {
            let lookup = self.closest(typed.trim(), &awaited).await?;
            // An alias must not lead to a name that two people share: other doors know people by name alone.
            if let Some((_, person)) = &lookup.found
                && Login::parse(typed).as_ref() != Some(&person.login)
            {
                let are_up: Vec<bool> = self.iter().map(|directory| directory.pool.is_up()).collect();
                let by_name = self.closest(person.spelling(), &are_up).await?;
                if let Some((_, other)) = by_name.found.filter(|(_, other)| other.link != person.link) {
                    return Err(LoginError::Ambiguous(vec![person.link.dn.clone(), other.link.dn]));
                }
                return Ok(Lookup { outage: lookup.outage.or(by_name.outage), ..lookup });
            }
            Ok(lookup)
        })
    }

    /// Of several entries that match, the one whose own name was typed wins over those that have it as an address.
    async fn closest(&self, typed: &str, awaited: &[bool]) -> Result<Lookup<'_>, LoginError> {
        let ambiguous = match self.ask_all(typed, Closeness::Any, awaited).await {
            Err(ambiguous) => ambiguous,
            sole => return sole,
        };
        for closeness in [Closeness::Name, Closeness::NameInDomain] {
            let lookup = self.ask_all(typed, closeness, awaited).await?;
            if lookup.found.is_some() || lookup.outage.is_some() {
                return Ok(lookup);
            }
        }
        Err(ambiguous)
    }

    async fn ask_all(&self, typed: &str, closeness: Closeness, awaited: &[bool]) -> Result<Lookup<'_>, LoginError> {
        // Once the login can go on without a directory that is not awaited, that one must leave it the time.
        let can_go_on = &AtomicBool::new(!awaited.contains(&true));
        let mut searches = Vec::new();
        for (directory, &is_awaited) in self.0.iter().zip(awaited) {
            if directory.settings.user_dn_template.is_some() {
                continue;
            }
            searches.push(async move {
                let skipped = || Unavailable::new(format_args!("directory {} is down", directory.name()));
                if !is_awaited && !directory.pool.is_up() {
                    return (directory, Err(skipped()));
                }
                let mut search = pin!(directory.find(typed, closeness));
                if !is_awaited {
                    match tokio::time::timeout(directory.pool.pace.limit * 3 / 5, &mut search).await {
                        Ok(answer) => return (directory, answer),
                        Err(_) if can_go_on.load(Ordering::Relaxed) => return (directory, Err(skipped())),
                        Err(_) => {}
                    }
                }
                let answer = search.await;
                can_go_on.fetch_or(matches!(answer, Ok(Match::One(_))), Ordering::Relaxed);
                (directory, answer)
            });
        }
        let mut lookup = Lookup { found: None, outage: None };
        for (directory, answer) in join_all(searches).await {
            match (answer, &lookup.found) {
                (Err(cause), _) => lookup.outage = Some(cause),
                (Ok(Match::Nobody), _) => {}
                (Ok(Match::One(person)), None) => lookup.found = Some((directory, *person)),
                (Ok(Match::One(person)), Some((_, first))) => {
                    let place = |link: &EntryRef| format!("{} in directory {}", link.dn, link.directory);
                    return Err(LoginError::Ambiguous(vec![place(&first.link), place(&person.link)]));
                }
                (Ok(Match::Several(dns)), _) => return Err(LoginError::Ambiguous(dns)),
            }
        }
        Ok(lookup)
    }
}
