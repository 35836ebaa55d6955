//! Asking the directories: about everyone at once, and about one person to be sure.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use chatauth_identity::Unavailable;
use chatauth_identity::directory::ListedUser;
use chatauth_identity::model::{Account, AccountKey, EntryId};
use chatauth_identity::time::Timestamp;
use futures_util::future::join_all;

use super::{EntryFacts, EntryState, Survey};
use crate::account::{Entry, Summary};
use crate::engine::Source;
use crate::plan::DirectoryPhoto;
use crate::records::Removal;
use crate::report::Problem;

impl Survey {
    pub(super) async fn list(&mut self) {
        let engine = Rc::clone(&self.engine);
        let sources = engine.sources();
        let entries =
            self.accounts.iter().enumerate().filter_map(|(place, account)| Some((&account.entry.as_ref()?.id, place)));
        let places: HashMap<&EntryId, usize> = entries.collect();
        let listings = join_all(sources.iter().map(async |source| {
            let (mut found, mut count) = (Vec::new(), 0);
            let listing = source.directory.list_users(&source.groups, |user| {
                count += 1;
                let Some(&place) = places.get(&user.person.link.entry) else { return };
                self.compare_entry(place, &user);
                found.push((place, self.entry_state(place, source, user)));
            });
            listing.await.map(|listing| (listing, found, count))
        }));
        for (source, outcome) in sources.iter().zip(listings.await) {
            self.user_counts.push(outcome.as_ref().ok().map(|(_, _, count)| *count));
            let place = source.place();
            let (listing, found) = match outcome {
                Ok((listing, found, _)) => (listing, found),
                Err(cause) => {
                    self.problems.push(Problem::serious(&place, without_place(&cause, &place)));
                    continue;
                }
            };
            let doubts =
                listing.doubtful_groups.into_iter().map(|(_, cause)| format!("a room is left as it is: {cause}"));
            self.problems.extend(doubts.chain(listing.skipped).map(|message| Problem::minor(&place, message)));
            self.problems.extend(engine.photos.problem(source.index));
            for (at, entry_state) in found {
                let is_home =
                    self.accounts[at].entry.as_ref().is_some_and(|entry| *entry.directory == *source.directory.name());
                if is_home || matches!(self.entry_states[at], EntryState::Unknown) {
                    self.entry_states[at] = entry_state;
                }
            }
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
                Some(home) if self.user_counts[home].is_none() => self.entry_states[place] = EntryState::Unknown,
                Some(_) if is_missing => self.entry_states[place] = EntryState::Gone,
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

    /// Replaces what the listings said of this account by a search for its entry, since pages shift and replicas lag.
    pub(super) async fn confirm(&mut self, place: usize) {
        let Some(entry) = self.accounts[place].entry.as_ref().filter(|_| self.confirmed.insert(place)) else { return };
        let (home, mut sources) = (self.home_of(entry), self.engine.sources());
        // An id that is no UUID means nothing outside its own directory.
        sources.retain(|source| {
            Some(source.index) == home || (entry.id.is_global() && self.user_counts[source.index].is_some())
        });
        sources.sort_by_key(|source| Some(source.index) != home);
        // Its DN helps to tell an entry that is gone from one that we may not search for.
        let stored = self.engine.context.account(&AccountKey::Id(self.accounts[place].id)).await.ok().flatten();
        let Some((account, entry)) = stored.as_ref().and_then(|account| Some((account, account.entry_ref()?))) else {
            self.entry_states[place] = EntryState::Unknown;
            return;
        };
        let mut entry_state = if home.is_some() { EntryState::Gone } else { EntryState::Unknown };
        let (mut asked, mut modified_at) = (sources.first(), None);
        for source in &sources {
            entry_state =
                match source.directory.read_user_as(entry, Some(&account.login), &source.groups, self.now).await {
                    Ok(None) => continue,
                    Ok(Some(user)) => {
                        (asked, modified_at) = (Some(source), user.person.modified_at);
                        self.entry_state(place, source, user)
                    }
                    Err(cause) => {
                        let problem = Problem::serious(&source.place(), without_place(&cause, &source.place()));
                        self.problems.push(problem.of(&self.accounts[place].login));
                        EntryState::Unknown
                    }
                };
            break;
        }
        if let Some((source, (since, change))) = asked.zip(self.undoes(account, &entry_state))
            && self.engine.may_lag(source.directory, since)
            && modified_at.is_none_or(|at| at <= since)
        {
            let message = format!("not {change} yet, because sync has failed over to a server that may be behind");
            let problem = Problem { serious: !entry_state.is_admitted(), ..Problem::minor(&source.place(), message) };
            self.problems.push(problem.of(&account.login));
            entry_state = EntryState::Unknown;
        }
        self.entry_states[place] = entry_state;
    }

    /// If this finding changes whether the person is in: since when it has been otherwise, and the change in words.
    fn undoes(&self, account: &Account, entry_state: &EntryState) -> Option<(Timestamp, &'static str)> {
        match (entry_state, self.removals.get(&account.id).filter(|removal| removal.is_in_force())) {
            (EntryState::Unknown, _) => None,
            (_, Some(removal)) => entry_state.is_admitted().then_some((removal.at, "let back in")),
            (_, None) => (!entry_state.is_admitted()).then(|| (self.engine.admitted_at(account), "shut out")),
        }
    }

    fn entry_state(&self, place: usize, source: &Source<'_>, user: ListedUser) -> EntryState {
        let refusal = user.person.admit(&user.membership, self.now).err().map(|refusal| refusal.to_string());
        let mut listed = source.listed(user, DirectoryPhoto::Unknown);
        let has_accounts_name = listed.name.take_if(|name| self.accounts[place].name.as_ref() == Some(name)).is_some();
        let (facts, mut shared_facts) =
            (EntryFacts { refusal, has_accounts_name, listed }, self.shared_facts.borrow_mut());
        let shared = shared_facts.get(&facts).cloned().unwrap_or_else(|| Rc::new(facts));
        shared_facts.insert(Rc::clone(&shared));
        EntryState::Present(shared)
    }
}

fn without_place(cause: &Unavailable, place: &str) -> String {
    let cause = cause.to_string();
    cause.strip_prefix(&format!("{place}: ")).unwrap_or(&cause).to_owned()
}
