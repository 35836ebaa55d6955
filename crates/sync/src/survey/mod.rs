//! One look at all accounts and all directories. It writes nothing, so a dry run takes the same.

mod departures;
mod entry_changes;
mod listing;
mod needs;
mod rota;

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
use crate::plan::{Seen, Wanted};
use crate::records::{Removal, Removed};
use crate::report::Problem;
use entry_changes::EntryChanges;
pub(crate) use needs::Needs;
pub(crate) use rota::Rota;

const ACCOUNTS_PER_PAGE: usize = 1000;
/// The embedded store writes them together. PostgreSQL must have connections left for logins.
const COMMITS_AT_ONCE: usize = 4;

/// What the directories say of an account.
#[derive(Debug, Clone)]
enum Finding {
    /// Or it is a local account.
    Doubt,
    Gone,
    Present(Rc<Sighting>),
}

impl Finding {
    fn is_admitted(&self) -> bool {
        matches!(self, Self::Present(sighting) if sighting.refusal.is_none())
    }
}

/// Nearly everyone shares theirs with many others, since it holds no photo, and no name that the account has too.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Sighting {
    /// Why the person is not admitted.
    refusal: Option<String>,
    has_accounts_name: bool,
    seen: Seen,
}

pub(crate) struct Survey {
    engine: Rc<Engine>,
    now: Timestamp,
    /// In the order of their ids. An account's place here stands for it.
    pub accounts: Vec<Summary>,
    findings: Vec<Finding>,
    sightings: RefCell<HashSet<Rc<Sighting>>>,
    /// The accounts that were looked up one by one.
    confirmed: HashSet<usize>,
    /// For each directory, how many users it listed, if the listing was whole.
    listed: Vec<Option<usize>>,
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
            findings: vec![Finding::Doubt; accounts.len()],
            accounts,
            sightings: RefCell::default(),
            confirmed: HashSet::new(),
            listed: Vec::new(),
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

    pub fn wanted(&self, place: Option<usize>) -> Wanted<'_> {
        let own = |place: Option<usize>| match place.map(|place| &self.accounts[place]) {
            Some(account) => Wanted::of(account, self.removals.get(&account.id), self.now),
            None => Wanted::ORPHAN,
        };
        let owner = place.and_then(|place| self.accounts[place].owner);
        owner.map_or(own(place), |owner| own(place).under(own(self.place_of(owner))))
    }

    /// Someone who is gone is in no group.
    pub fn seen(&self, place: usize) -> Option<Rc<Seen>> {
        let is_removed = || self.removals.get(&self.accounts[place].id).is_some_and(Removal::is_in_force);
        match &self.findings[place] {
            Finding::Present(sighting) if sighting.refusal.is_none() || is_removed() => {
                let (account, seen) = (&self.accounts[place], sighting.seen.clone());
                let name = if sighting.has_accounts_name { account.name.clone() } else { seen.name };
                let photo = self.engine.photos.of(seen.directory, &account.entry.as_ref()?.id);
                Some(Rc::new(Seen { name, photo, ..seen }))
            }
            Finding::Gone if is_removed() => Some(Rc::new(Seen::gone(self.engine.context.settings.rooms.len()))),
            _ => None,
        }
    }
}
