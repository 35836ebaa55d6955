//! One look at all accounts and all directories. It writes nothing, so a dry run takes the same.

mod departures;
mod entry_changes;
mod listing;
mod plans;
mod round_robin;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use chatauth_identity::records::RecordChange;
use chatauth_identity::time::Timestamp;

use crate::account::Summary;
use crate::engine::Engine;
use crate::plan::{DesiredAccess, DirectoryUser};
use crate::records::{Removal, Removed};
use crate::report::Problem;
use entry_changes::EntryChanges;
pub(crate) use plans::TargetPlan;
pub(crate) use round_robin::RoundRobin;

const ACCOUNTS_PER_PAGE: usize = 1000;
/// The embedded store writes them together. PostgreSQL must have connections left for logins.
const COMMITS_AT_ONCE: usize = 4;

/// What the directories say of an account.
#[derive(Debug, Clone)]
enum EntryState {
    /// No directory has said, or the account is a local one.
    Unknown,
    Gone,
    Present(Rc<EntryFacts>),
}

impl EntryState {
    fn is_admitted(&self) -> bool {
        matches!(self, Self::Present(facts) if facts.refusal.is_none())
    }
}

/// To save memory, people with equal facts share one value. So it holds no photo, and no name that the account has too.
#[derive(Debug, PartialEq, Eq, Hash)]
struct EntryFacts {
    /// Why the person is not admitted.
    refusal: Option<String>,
    has_accounts_name: bool,
    listed: DirectoryUser,
}

pub(crate) struct Survey {
    engine: Rc<Engine>,
    now: Timestamp,
    /// In the order of their ids. A `place` is an index into this list.
    pub accounts: Vec<Summary>,
    entry_states: Vec<EntryState>,
    shared_facts: RefCell<HashSet<Rc<EntryFacts>>>,
    /// The accounts that were looked up one by one.
    confirmed: HashSet<usize>,
    /// For each directory, how many users it listed, if the listing was whole.
    user_counts: Vec<Option<usize>>,
    /// As they are once [`Self::save_removals`] has run.
    pub removals: HashMap<AccountId, Removal>,
    changes: Vec<RecordChange>,
    /// Changes that also move an account's cut-off.
    shut_outs: Vec<(AccountId, RecordChange)>,
    /// The removals that have ended.
    lifted: Vec<Removal>,
    entry_changes: RefCell<EntryChanges>,
    pub problems: Vec<Problem>,
}

impl Survey {
    /// Fails only if the store does.
    pub async fn take(engine: &Rc<Engine>) -> Result<Self, Unavailable> {
        let (context, mut accounts, mut after) = (&engine.context, Vec::new(), None);
        let mut directories = HashSet::new();
        loop {
            let page = context.identity.accounts.accounts(after, ACCOUNTS_PER_PAGE).await?;
            let Some(last) = page.last() else { break };
            after = Some(last.id);
            for mut account in page.into_iter().filter_map(Summary::of) {
                if let Some(entry) = &mut account.entry {
                    match directories.get(&entry.directory) {
                        Some(known) => entry.directory = Arc::clone(known),
                        None => drop(directories.insert(Arc::clone(&entry.directory))),
                    }
                }
                accounts.push(account);
            }
            tokio::task::yield_now().await;
        }
        accounts.sort_unstable_by_key(|account| account.id);
        let mut survey = Self {
            engine: Rc::clone(engine),
            now: context.identity.now(),
            entry_states: vec![EntryState::Unknown; accounts.len()],
            accounts,
            shared_facts: RefCell::default(),
            confirmed: HashSet::new(),
            user_counts: Vec::new(),
            removals: context.removals(Removed::Access).await?,
            changes: Vec::new(),
            shut_outs: Vec::new(),
            lifted: Vec::new(),
            entry_changes: RefCell::new(EntryChanges::load(context).await?),
            problems: Vec::new(),
        };
        engine.refresh_photos().await;
        survey.list().await;
        survey.judge_departures().await?;
        Ok(survey)
    }

    pub fn place_of(&self, account: AccountId) -> Option<usize> {
        self.accounts.binary_search_by_key(&account, |account| account.id).ok()
    }

    pub fn wanted(&self, place: Option<usize>) -> DesiredAccess<'_> {
        let own = |place: Option<usize>| match place.map(|place| &self.accounts[place]) {
            Some(account) => DesiredAccess::of(account, self.removals.get(&account.id), self.now),
            None => DesiredAccess::ORPHAN,
        };
        let owner = place.and_then(|place| self.accounts[place].owner);
        owner.map_or(own(place), |owner| own(place).under(own(self.place_of(owner))))
    }

    /// Someone who is gone is in no group.
    pub fn listed(&self, place: usize) -> Option<Rc<DirectoryUser>> {
        let is_removed = || self.removals.get(&self.accounts[place].id).is_some_and(Removal::is_in_force);
        match &self.entry_states[place] {
            EntryState::Present(facts) if facts.refusal.is_none() || is_removed() => {
                let (account, listed) = (&self.accounts[place], facts.listed.clone());
                let name = if facts.has_accounts_name { account.name.clone() } else { listed.name };
                let photo = self.engine.photos.of(listed.directory, &account.entry.as_ref()?.id);
                Some(Rc::new(DirectoryUser { name, photo, ..listed }))
            }
            EntryState::Gone if is_removed() => {
                Some(Rc::new(DirectoryUser::gone(self.engine.context.settings.rooms.len())))
            }
            _ => None,
        }
    }
}
