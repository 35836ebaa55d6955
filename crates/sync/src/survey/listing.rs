//! Asking the directories about everyone at once.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::time::Instant;

use chatauth_identity::directory::{ListedUser, Name};
use chatauth_identity::model::EntryId;
use futures_util::future::join_all;

use super::{EntryFacts, EntryState, Listed, Survey};
use crate::account::{Entry, Summary};
use crate::engine::Source;
use crate::plan::DirectoryPhoto;
use crate::records::Removal;
use crate::report::Problem;

impl Survey {
    pub(super) async fn list(&mut self) {
        let engine = Rc::clone(&self.engine);
        let mut sources = engine.sources();
        sources.retain(|source| self.has_listed[source.index]);
        let entries =
            self.accounts.iter().enumerate().filter_map(|(place, account)| Some((&account.entry.as_ref()?.id, place)));
        let places: HashMap<&EntryId, usize> = entries.take_while(|_| !sources.is_empty()).collect();
        let at = Instant::now();
        let listings = join_all(sources.iter().map(async |source| {
            let (mut found, mut strangers, mut count) = (Vec::new(), Vec::new(), 0);
            let listing = source.directory.list_users(source.groups(), |user| {
                count += 1;
                let Some(&place) = places.get(&user.person.link.entry) else {
                    let is_wanted = engine.context.settings.create_users && source.wants_user(&user, self.now);
                    return strangers.extend(is_wanted.then_some((user.person.login, user.person.link.entry)));
                };
                let user = source.with_own_groups(user, self.own_groups(place));
                self.compare_entry(place, &user);
                found.push((place, self.entry_state(place, source, user)));
            });
            listing.await.map(|listing| (listing, found, strangers, count))
        }));
        for (source, outcome) in sources.iter().zip(listings.await) {
            self.listings[source.index] = None;
            let place = source.place();
            let (listing, found, strangers, users) = match outcome {
                Ok(listed) => listed,
                Err(cause) => {
                    self.problems.push(Problem::serious(&place, without_place(&cause, &place)));
                    continue;
                }
            };
            let doubts =
                listing.doubtful_groups.into_iter().map(|(_, cause)| format!("a room is left as it is: {cause}"));
            let subtrees = engine
                .subtree_failures
                .borrow()
                .get(&source.index)
                .map(|cause| format!("no room is added for groups_under: {}", without_place(cause, &place)));
            self.strangers.extend(strangers);
            let problems =
                doubts.chain(subtrees).chain(listing.skipped).map(|message| Problem::minor(&place, message)).collect();
            self.listings[source.index] = Some(Listed { at, users, problems, members: listing.members });
            for (at, entry_state) in found {
                let is_home =
                    self.accounts[at].entry.as_ref().is_some_and(|entry| *entry.directory == *source.directory.name());
                if is_home || matches!(self.entry_states[at], EntryState::Unknown) {
                    self.entry_states[at] = entry_state;
                }
            }
        }
        for (index, listed) in self.listings.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref()?))) {
            self.problems.extend(listed.problems.iter().cloned().chain(engine.photos.problem(index)));
        }
        self.follow_renames();
        self.mark_the_missing();
    }

    /// Someone is gone only if their own directory was listed whole.
    fn mark_the_missing(&mut self) {
        // For each name that is no longer in the settings: how many of its accounts were found, and how many not.
        let mut unnamed: BTreeMap<&str, (usize, usize)> = BTreeMap::new();
        for (account, entry_state) in
            self.accounts.iter().zip(&self.entry_states).filter(|(account, _)| !self.has_left(account))
        {
            if let Some(entry) =
                account.entry.as_ref().filter(|entry| self.engine.directories.named(&entry.directory).is_none())
            {
                let (found, missing) = unnamed.entry(&entry.directory).or_default();
                *if matches!(entry_state, EntryState::Unknown) { missing } else { found } += 1;
            }
        }
        let mut lost: BTreeMap<&str, usize> = BTreeMap::new();
        for (place, account) in self.accounts.iter().enumerate() {
            let Some(entry) = &account.entry else { continue };
            // A directory that was renamed still has most of its people. One that was taken out has none.
            let was_taken_out = unnamed.get(&*entry.directory).is_some_and(|(found, missing)| found <= missing);
            let is_missing = matches!(self.entry_states[place], EntryState::Unknown);
            match self.home_of(entry).filter(|_| !was_taken_out) {
                Some(home) if self.listings[home].is_none() => self.entry_states[place] = EntryState::Unknown,
                Some(home) if is_missing && self.has_listed[home] => self.entry_states[place] = EntryState::Gone,
                None if is_missing && !self.has_left(account) => *lost.entry(&entry.directory).or_default() += 1,
                _ => {}
            }
        }
        for (name, count) in lost {
            let message = format!("it is no longer in the settings, so nothing changes for {count} of its accounts");
            self.problems.push(Problem::minor(&format!("directory {name}"), message));
        }
    }

    pub(super) fn has_left(&self, account: &Summary) -> bool {
        self.removals.get(&account.id).is_some_and(Removal::is_in_force)
    }

    pub(super) fn home_of(&self, entry: &Entry) -> Option<usize> {
        let home = self.engine.directories.of(&entry.to_ref())?;
        self.engine.directories.iter().position(|directory| directory.name() == home.name())
    }

    pub(super) fn entry_state(&self, place: usize, source: &Source<'_>, user: ListedUser) -> EntryState {
        let refusal = user.person.admit(&user.membership, self.now).err().map(|refusal| refusal.to_string());
        let (next_date, names) = (user.person.next_date(self.now), Name::of(&user.person));
        let mut listed = source.listed(user, DirectoryPhoto::Unknown);
        let has_accounts_name = listed.name.take_if(|name| self.accounts[place].name.as_ref() == Some(name)).is_some();
        let has_accounts_tags = listed.tags.take_if(|tags| *tags == self.accounts[place].name_tags()).is_some();
        let (facts, mut shared_facts) = (
            EntryFacts { refusal, next_date, has_accounts_name, has_accounts_tags, listed },
            self.shared_facts.borrow_mut(),
        );
        let shared = shared_facts.get(&facts).cloned().unwrap_or_else(|| Rc::new(facts));
        shared_facts.insert(Rc::clone(&shared));
        EntryState::Present(shared, names)
    }
}

pub(super) fn without_place(cause: &impl ToString, place: &str) -> String {
    let cause = cause.to_string();
    cause.strip_prefix(&format!("{place}: ")).unwrap_or(&cause).to_owned()
}
