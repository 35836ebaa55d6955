//! One look at all accounts and all directories. It writes nothing, so a dry run takes the same.

mod departures;
mod listing;
mod needs;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use chatauth_identity::records::RecordChange;
use chatauth_identity::time::Timestamp;

use crate::account::Summary;
use crate::engine::Engine;
use crate::plan::{Seen, Wanted};
use crate::records::{Removal, Removed};
use crate::report::Problem;
pub(crate) use needs::{Need, Needs};

const ACCOUNTS_PER_PAGE: usize = 1000;

/// What the directories say of an account.
#[derive(Debug, Clone)]
enum Finding {
    /// Or it is a local account.
    Doubt,
    Gone,
    Refused(Box<str>, Rc<Seen>),
    Admitted(Rc<Seen>),
}

pub(crate) struct Survey {
    engine: Rc<Engine>,
    now: Timestamp,
    /// In the order of their ids. An account's place here stands for it.
    pub accounts: Vec<Summary>,
    findings: Vec<Finding>,
    /// The accounts that were looked up one by one.
    confirmed: HashSet<usize>,
    /// For each directory, how many users it listed, if the listing was whole.
    listed: Vec<Option<usize>>,
    /// As they are once `changes` are committed.
    pub removals: HashMap<AccountId, Removal>,
    pub changes: Vec<RecordChange>,
    pub problems: Vec<Problem>,
}

impl Survey {
    /// Fails only if the store does.
    pub async fn take(engine: &Rc<Engine>) -> Result<Self, Unavailable> {
        let (context, mut accounts, mut after) = (&engine.context, Vec::new(), None);
        loop {
            let page = context.identity.accounts.accounts(after, ACCOUNTS_PER_PAGE).await?;
            let Some(last) = page.last() else { break };
            after = Some(last.id);
            accounts.extend(page.into_iter().filter_map(Summary::of));
            tokio::task::yield_now().await;
        }
        accounts.sort_unstable_by_key(|account| account.id);
        let mut survey = Self {
            engine: Rc::clone(engine),
            now: context.identity.now(),
            findings: vec![Finding::Doubt; accounts.len()],
            accounts,
            confirmed: HashSet::new(),
            listed: Vec::new(),
            removals: context.removals(Removed::Access).await?,
            changes: Vec::new(),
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
            Finding::Admitted(seen) => Some(Rc::clone(seen)),
            Finding::Refused(_, seen) if is_removed() => Some(Rc::clone(seen)),
            Finding::Gone if is_removed() => Some(Rc::new(Seen::gone(self.engine.context.settings.rooms.len()))),
            _ => None,
        }
    }
}
