//! The store and the clock, as every area uses them.

use std::ops::Deref;
use std::sync::Arc;

use futures_util::TryFutureExt;
use parking_lot::RwLock;

use crate::model::{Account, AccountId, AccountKey, Address, Device, Holder, Token};
use crate::store::{Change, RecordChange, Store, StoreError};
use crate::time::{Clock, Timestamp};
use crate::{AccountError, Unavailable};

/// How often a change is tried when others keep changing the same record.
const ATTEMPTS: usize = 64;
/// Expired tokens are listed too until they are swept.
pub(crate) const MOST_LISTED: usize = 2000;

#[derive(Clone)]
pub(crate) struct Db {
    store: Arc<dyn Store>,
    clock: Arc<dyn Clock>,
    watchers: Arc<RwLock<Vec<Watcher>>>,
}

/// Given an account as it is and as it will be, names the changes to records that go into the same commit.
pub(crate) type Watcher =
    Box<dyn Fn(Option<&Account>, Option<&Account>) -> Result<Vec<RecordChange>, Unavailable> + Send + Sync>;

/// What it means when a commit finds a unique value taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnTaken {
    Fail,
    /// The plan would have seen the other record, had it come later.
    Retry,
}

impl Deref for Db {
    type Target = dyn Store;

    fn deref(&self) -> &Self::Target {
        &*self.store
    }
}

impl Db {
    pub fn new(store: Arc<dyn Store>, clock: Arc<dyn Clock>) -> Self {
        Self { store, clock, watchers: Arc::default() }
    }

    pub fn without_watchers(&self) -> Self {
        Self::new(Arc::clone(&self.store), Arc::clone(&self.clock))
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn watch_accounts(&self, watcher: Watcher) {
        self.watchers.write().push(watcher);
    }

    pub async fn commit(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        self.commit_with(changes, Vec::new()).await
    }

    /// Every write passes here, so no change to an account escapes the watchers.
    pub async fn commit_with(&self, changes: Vec<Change>, mut records: Vec<RecordChange>) -> Result<(), StoreError> {
        let is_watched = !self.watchers.read().is_empty();
        for change in changes.iter().filter(|_| is_watched) {
            let (id, revision, after) = match change {
                Change::PutAccount(account) => (account.id, account.revision, Some(&**account)),
                Change::DeleteAccount(id, revision) => (*id, *revision, None),
                _ => continue,
            };
            // If this is not the revision that the change names, the commit fails.
            let before = if revision == 0 { None } else { self.store.account(&AccountKey::Id(id)).await? };
            if before.is_none() && after.is_none() {
                continue;
            }
            for watcher in &*self.watchers.read() {
                records.extend(watcher(before.as_ref(), after)?);
            }
        }
        self.store.commit_with(changes, records).await
    }

    /// Commits the changes that `plan` names, and returns the plan's result. If someone else changed what the plan
    /// read, it plans again.
    pub async fn commit_planned<T, E, F>(&self, on_taken: OnTaken, plan: impl Fn() -> F) -> Result<T, E>
    where
        E: From<StoreError>,
        F: Future<Output = Result<(Vec<Change>, T), E>>,
    {
        let plan = || plan().map_ok(|(changes, result)| (changes, Vec::new(), result));
        self.commit_planned_with(on_taken, plan).await
    }

    /// The one retry loop: the same, for a plan that changes records too.
    pub async fn commit_planned_with<T, E, F>(&self, on_taken: OnTaken, plan: impl Fn() -> F) -> Result<T, E>
    where
        E: From<StoreError>,
        F: Future<Output = Result<(Vec<Change>, Vec<RecordChange>, T), E>>,
    {
        for _ in 0..ATTEMPTS {
            let (changes, records, result) = plan().await?;
            if changes.is_empty() && records.is_empty() {
                return Ok(result);
            }
            match self.commit_with(changes, records).await {
                Ok(()) => return Ok(result),
                Err(StoreError::Stale) => {}
                Err(StoreError::Taken(_)) if on_taken == OnTaken::Retry => {}
                Err(error) => return Err(error.into()),
            }
        }
        Err(StoreError::Stale.into())
    }

    pub async fn save(&self, account: Account) -> Result<Account, StoreError> {
        let (changes, saved) = saving(account, []);
        self.commit(changes).await.map(|()| saved)
    }

    pub async fn existing_account(&self, key: &AccountKey) -> Result<Account, AccountError> {
        self.account(key).await?.ok_or(AccountError::NotFound)
    }

    pub async fn account_with_address(&self, address: &Address) -> Result<Option<Account>, Unavailable> {
        self.account(&AccountKey::Address(address.clone())).await
    }

    /// Those that have not been deleted.
    pub async fn bots_of(&self, owner: &Account) -> Result<Vec<Account>, Unavailable> {
        let mut bots = Vec::new();
        for id in &owner.bots {
            bots.extend(self.account(&AccountKey::Id(*id)).await?);
        }
        Ok(bots)
    }

    pub async fn device_tokens(&self, account: AccountId) -> Result<Vec<(Token, Device)>, Unavailable> {
        let now = self.now();
        let live = self
            .tokens(&Holder::Devices(account), MOST_LISTED)
            .await?
            .into_iter()
            .filter(|token| now < token.expires_at);
        let mut devices: Vec<(Token, Device)> =
            live.filter_map(|token| token.device().cloned().map(|device| (token, device))).collect();
        devices.sort_by(|(_, a), (_, b)| (a.signed_in_at, &a.id).cmp(&(b.signed_in_at, &b.id)));
        Ok(devices)
    }
}

/// The changes that save `account` and then make the `further` ones, and the account as it will be then.
pub(crate) fn saving(account: Account, further: impl IntoIterator<Item = Change>) -> (Vec<Change>, Account) {
    let changes = std::iter::once(account.clone().into()).chain(further).collect();
    (changes, Account { revision: account.revision + 1, ..account })
}
