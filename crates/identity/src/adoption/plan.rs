//! What becomes of each old user. Nothing here reads or writes, so a dry run shows what a real one does.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use serde::Serialize;

use super::matching::{Index, Match};
use super::{Adoption, Entry, InTinode, Known, OldUser, Step};
use crate::model::{Account, Level, Login};
use crate::time::Timestamp;

/// Someone who was shut out longer ago has left, and their address may have gone to another person.
pub const RECENTLY: Duration = Duration::from_hours(7 * 24);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unmatched {
    Suspend,
    Keep,
}

/// In the order in which a person should read them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// Nothing changes until the operator decides.
    Wait,
    Suspend,
    Keep,
    Adopt,
    /// An earlier run has seen to it.
    Done,
    /// Tinode or the directory no longer has them.
    Gone,
}

#[derive(Debug)]
pub struct Row {
    pub outcome: Outcome,
    /// The entry that they get, or may be.
    pub entry: Option<usize>,
    pub reason: String,
    pub step: Option<Step>,
}

/// All that a plan follows from. Users and entries are named by their indexes.
pub struct Move {
    pub users: Vec<OldUser>,
    pub entries: Vec<Entry>,
    pub accounts: Vec<Known>,
    /// What the operator has decided. `None` rules out any entry.
    pub pairs: HashMap<usize, Option<usize>>,
    pub by_login: bool,
    pub unmatched: Unmatched,
    pub now: Timestamp,
}

/// An old user's case, before it is weighed against the others'.
#[derive(Clone, Copy)]
enum Claim {
    Paired(usize),
    Holds(usize),
    Found(Match),
    RuledOut,
    UnmatchedEarlier(Match),
    Gone(&'static str),
}

impl Claim {
    fn wanted(self) -> Option<usize> {
        if let Self::Found(Match::Address(at) | Match::Login(at)) = self { Some(at) } else { None }
    }
}

/// What is looked up for each row.
struct Lookups<'a> {
    index: Index<'a>,
    /// By entry, the old user whose it is for certain.
    owners: HashMap<usize, usize>,
    /// By entry, the old users whom it matches.
    rivals: HashMap<usize, Vec<usize>>,
    /// By entry, its stored account.
    stored: HashMap<usize, &'a Known>,
    logins: HashSet<&'a Login>,
}

impl Move {
    /// Gives the rows of Tinode's table their accounts, and adds the accounts whose entry is gone. Beside a table,
    /// those count only if most of their directory's are gone. Otherwise they are ordinary leavers.
    pub fn gather(&mut self, has_table: bool) {
        let index = Index::new(&self.entries);
        let is_stranded = |known: &Known| known.entry.as_ref().is_some_and(|link| index.with_id(&link.entry).is_none());
        let mut balance = HashMap::<&str, isize>::new();
        for known in &self.accounts {
            if let Some(link) = &known.entry {
                *balance.entry(&link.directory).or_default() += if is_stranded(known) { 1 } else { -1 };
            }
        }
        let rows: HashMap<_, _> = self.users.iter().enumerate().filter_map(|(at, it)| Some((it.uid?, at))).collect();
        for known in &self.accounts {
            let is_replaced = known.entry.as_ref().is_some_and(|link| !has_table || balance[&*link.directory] > 0);
            let moves = is_stranded(known) && is_replaced;
            let Known { login, uid, name, emails, .. } = known.clone();
            let own =
                OldUser { login, uid, name, emails, as_local: None, account: None, in_tinode: InTinode::NotAsked };
            let account = Some(known.clone());
            match known.uid.and_then(|uid| rows.get(&uid)) {
                Some(&at) if !moves => self.users[at].account = account,
                // What its directory last said is newer than the table.
                Some(&at) => self.users[at] = OldUser { account, ..own },
                None if moves => self.users.push(OldUser { account, ..own }),
                None => {}
            }
        }
    }

    /// A row for each user.
    pub fn plan(&self) -> Vec<Row> {
        let index = Index::new(&self.entries);
        let claims: Vec<Claim> = (0..self.users.len()).map(|user| self.claim(user, &index)).collect();
        let (mut owners, mut rivals) = (HashMap::new(), HashMap::<usize, Vec<usize>>::new());
        for (user, claim) in claims.iter().enumerate() {
            match *claim {
                Claim::Paired(at) => drop(owners.insert(at, user)),
                Claim::Holds(at) => drop(owners.entry(at).or_insert(user)),
                other => other.wanted().into_iter().for_each(|at| rivals.entry(at).or_default().push(user)),
            }
        }
        let stored = self.accounts.iter().filter_map(|it| Some((index.with_id(&it.entry.as_ref()?.entry)?, it)));
        let logins = self.accounts.iter().filter(|known| !known.is_displaced).map(|known| &known.login).collect();
        let lookups = Lookups { stored: stored.collect(), index, owners, rivals, logins };
        claims.into_iter().enumerate().map(|(user, claim)| self.row(user, claim, &lookups)).collect()
    }

    fn claim(&self, at: usize, index: &Index<'_>) -> Claim {
        let user = &self.users[at];
        let link = user.account.as_ref().and_then(|account| account.entry.as_ref());
        match (self.pairs.get(&at), link.and_then(|link| index.with_id(&link.entry))) {
            _ if user.in_tinode == InTinode::Missing && user.as_local.is_some() => {
                Claim::Gone("Tinode no longer has this user")
            }
            (Some(&Some(paired)), held) if held != Some(paired) => Claim::Paired(paired),
            (_, Some(held)) => Claim::Holds(held),
            (Some(_), None) => Claim::RuledOut,
            (None, None) if user.is_adopted() => Claim::Gone("adopted earlier, by an entry that is gone"),
            (None, None) if user.account.as_ref().is_some_and(|account| account.was_unmatched) => {
                Claim::UnmatchedEarlier(index.find(user))
            }
            (None, None) => Claim::Found(index.find(user)),
        }
    }

    fn row(&self, at: usize, claim: Claim, lookups: &Lookups<'_>) -> Row {
        let user = &self.users[at];
        let plain = |outcome, entry, reason: &str| Row { outcome, entry, reason: reason.to_owned(), step: None };
        let held = if let Claim::Holds(entry) = claim { Some(entry) } else { None };
        if let Some(entry) = held.or(claim.wanted())
            && let Some(&owner) = lookups.owners.get(&entry).filter(|owner| **owner != at)
        {
            let reason = format!("the entry belongs to the old user {}", self.users[owner].login);
            let user = &OldUser { account: user.account.clone().filter(|_| held.is_none()), ..user.clone() };
            return self.unmatched(user, Some(entry), &reason, lookups);
        }
        if let Some(entry) = claim.wanted()
            && let Some(doubt) = self.doubt(at, entry, lookups)
        {
            return plain(Outcome::Wait, Some(entry), &doubt);
        }
        match claim {
            Claim::Gone(reason) => plain(Outcome::Gone, None, reason),
            Claim::Holds(entry) => plain(Outcome::Done, Some(entry), "adopted earlier"),
            Claim::Paired(entry) => self.adoption(user, entry, "--pairs says so", lookups),
            Claim::Found(Match::Address(entry)) => self.adoption(user, entry, "same confirmed address", lookups),
            Claim::Found(Match::Login(entry)) if self.by_login => self.adoption(user, entry, "same login", lookups),
            Claim::Found(Match::Login(entry)) => {
                plain(Outcome::Wait, Some(entry), "only the login is the same; use --by-login or --pairs")
            }
            Claim::Found(Match::Several) => plain(Outcome::Wait, None, "matches several entries; use --pairs"),
            Claim::UnmatchedEarlier(Match::Address(entry) | Match::Login(entry)) => {
                self.unmatched(user, Some(entry), "was left out earlier, so only --pairs can adopt it", lookups)
            }
            Claim::Found(Match::Namesake(entry)) | Claim::UnmatchedEarlier(Match::Namesake(entry)) => {
                self.unmatched(user, Some(entry), "same login, but another address: it may be a namesake", lookups)
            }
            Claim::Found(Match::Nobody) | Claim::UnmatchedEarlier(_) => {
                self.unmatched(user, None, "matches nobody", lookups)
            }
            Claim::RuledOut => self.unmatched(user, None, "--pairs names no entry", lookups),
        }
    }

    /// Why a match is not enough.
    fn doubt(&self, at: usize, entry: usize, lookups: &Lookups<'_>) -> Option<String> {
        if let Some(&rival) = lookups.rivals.get(&entry)?.iter().find(|rival| **rival != at) {
            return Some(format!("the old user {} matches the same entry; use --pairs", self.users[rival].login));
        }
        let stranded = self.users[at].account.as_ref().filter(|account| account.entry.is_some())?;
        if stranded.left_at.is_some_and(|left| left.until(self.now) > RECENTLY) {
            return Some("left more than a week ago, so the entry may be a namesake; use --pairs".to_owned());
        }
        let is_older = lookups.stored.get(&entry)?.created_at < stranded.created_at;
        is_older.then(|| "the entry has an account that is older than this one; use --pairs".to_owned())
    }

    fn adoption(&self, user: &OldUser, at: usize, reason: &str, lookups: &Lookups<'_>) -> Row {
        let (entry, mut reasons) = (&self.entries[at], vec![reason.to_owned()]);
        let replaced = lookups.stored.get(&at).and_then(|own| own.uid).filter(|_| user.uid.is_some());
        reasons.extend(replaced.map(|uid| format!("the entry's present user, usr{uid}, is shut out")));
        reasons.extend(entry.refusal.as_ref().map(|refusal| format!("cannot log in: {refusal}")));
        let is_ours = user.account.as_ref().is_some_and(|account| account.was_set_aside);
        reasons.extend((user.in_tinode == InTinode::Suspended && !is_ours).then(|| "suspended in Tinode".to_owned()));
        let is_stranded =
            |known: &&Known| known.entry.as_ref().is_some_and(|it| lookups.index.with_id(&it.entry).is_none());
        // Tinode's tokens keep the level. Stored as root, the account is signed out once its groups say otherwise.
        let was_root = user.as_local.as_ref().is_some_and(|local| local.level == Level::Root);
        let adoption = Adoption {
            uid: user.uid,
            stranded: user.account.as_ref().filter(is_stranded).map(|account| account.id),
            entry: Account { level: if was_root { Level::Root } else { entry.account.level }, ..entry.account.clone() },
            is_admitted: entry.refusal.is_none(),
        };
        let step = Some(Step::Adopt(Box::new(adoption)));
        Row { outcome: Outcome::Adopt, entry: Some(at), reason: reasons.join("; "), step }
    }

    fn unmatched(&self, user: &OldUser, entry: Option<usize>, reason: &str, lookups: &Lookups<'_>) -> Row {
        let suspended = self.unmatched == Unmatched::Suspend;
        let chosen = if suspended { Outcome::Suspend } else { Outcome::Keep };
        let (outcome, more, step) = match (&user.account, &user.as_local) {
            (Some(account), _) if account.is_suspended => (Outcome::Done, "; suspended already", None),
            (Some(account), _) if account.left_at.is_some() => (Outcome::Gone, "; shut out already", None),
            (Some(account), _) if account.was_set_aside => (Outcome::Done, "; resumed by an operator", None),
            (Some(account), _) if suspended => (chosen, "", Some(Step::Suspend(account.id))),
            (None, Some(local)) => {
                let displaced = lookups.index.has_login(&user.login) || lookups.logins.contains(&user.login);
                let more = if displaced && !suspended { "; needs another login: use account rename" } else { "" };
                let account = Account { name: user.name.clone(), suspended, displaced, ..local.clone() };
                (chosen, more, Some(Step::Add(Box::new(account))))
            }
            (Some(account), _) if account.entry.is_some() => (chosen, "; has no password", None),
            _ => (Outcome::Done, "; kept as a local account", None),
        };
        Row { outcome, entry, reason: format!("{reason}{more}"), step }
    }
}
