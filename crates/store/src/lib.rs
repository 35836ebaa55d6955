//! What the core asks of a store. Every store passes the suite in `conformance`.
//! It is internal. Use it as `chatauth_identity::store`.
#![doc(hidden)]

#[cfg(test)]
mod conformance;
#[doc(hidden)]
pub mod counters;
pub mod embedded;
pub mod postgres;
mod record;
#[cfg(test)]
mod testing;

use std::time::Duration;

use async_trait::async_trait;

pub use chatauth_model::Index;
pub use chatauth_model::StoreError;
pub use record::{Expected, RecordChange, RecordRow};

use chatauth_model::keys::{Digest, Sealed};
use chatauth_model::time::Timestamp;
use chatauth_model::{
    Account, AccountId, AccountKey, Consumer, ConsumerKey, ConsumerName, Holder, SearchText, StartError, Token,
    Unavailable,
};

/// One step of a commit. A step sees the effect of those before it.
#[derive(Debug, Clone)]
pub enum Change {
    /// Saves the account with its revision raised by one, if the stored revision is still the given
    /// one. Revision zero means that no such account may exist yet.
    PutAccount(Box<Account>),
    /// Removes the account and its indexes, if it still has this revision.
    DeleteAccount(AccountId, u64),
    /// Like `PutAccount`, with the name in place of the id.
    PutConsumer(Box<Consumer>),
    DeleteConsumer(ConsumerName, u64),
    /// Saves the token, in place of any with its digest.
    PutToken(Box<Token>),
    /// Like `PutToken`, but `Stale` if the token is gone.
    UpdateToken(Box<Token>),
    DeleteToken(Digest),
    RevokeTokens(Holder),
    /// Like `PutAccount`, except that making one which exists is `Taken`.
    PutTicket(Ticket),
    DeleteTicket(Digest, u64),
    /// Records the fingerprint of `secret_key`. `Stale` if one is recorded already.
    ClaimKey(String),
}

impl From<Account> for Change {
    fn from(account: Account) -> Self {
        Self::PutAccount(Box::new(account))
    }
}

impl From<Consumer> for Change {
    fn from(consumer: Consumer) -> Self {
        Self::PutConsumer(Box::new(consumer))
    }
}

impl From<Token> for Change {
    fn from(token: Token) -> Self {
        Self::PutToken(Box::new(token))
    }
}

/// Short-lived state, such as a code or a sign-in under way. It is not exported.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Ticket {
    pub digest: Digest,
    pub revision: u64,
    pub content: Sealed,
    pub expires_at: Timestamp,
}

/// How often something happened lately. Counters need not survive a restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Counter {
    pub count: u32,
    pub last_at: Timestamp,
    pub expires_at: Timestamp,
}

/// When a counter starts again from nothing.
#[derive(Debug, Clone, Copy)]
pub enum Window {
    FromFirst(Duration),
    FromLast(Duration),
}

/// What a search has found so far.
#[derive(Debug, Default)]
pub struct Found {
    /// In order of id.
    pub accounts: Vec<Account>,
    /// Where the search goes on, unless it has reached the end.
    pub next: Option<AccountId>,
}

/// A lasting record.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Row {
    Account(Box<Account>),
    Consumer(Box<Consumer>),
    Token(Box<Token>),
}

/// The store as it was at one moment: accounts by id, consumers by name, then tokens by digest.
#[async_trait]
pub trait Snapshot: Send {
    /// Some more rows; none at the end.
    async fn next(&mut self) -> Result<Vec<Row>, Unavailable>;

    /// Some more of that moment's `exported` records, by kind and key; none at the end. They can be read before,
    /// between or after the rows.
    async fn next_records(&mut self) -> Result<Vec<RecordRow>, Unavailable> {
        Ok(Vec::new())
    }
}

#[async_trait]
pub trait Store: Send + Sync {
    async fn account(&self, key: &AccountKey) -> Result<Option<Account>, Unavailable>;

    /// Up to `limit` accounts in order of id, starting behind `after`.
    async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable>;

    /// Up to `limit` matching accounts behind `after`. It may stop early, so that no call takes long.
    async fn search(&self, text: &SearchText, after: Option<AccountId>, limit: usize) -> Result<Found, Unavailable> {
        let mut accounts = self.accounts(after, limit).await?;
        let next = accounts.last().map(|last| last.id);
        accounts.retain(|account| text.matches(account));
        Ok(Found { accounts, next })
    }

    /// Does now what would make the first search slow.
    async fn prepare_search(&self) -> Result<(), Unavailable> {
        Ok(())
    }

    async fn token(&self, digest: &Digest) -> Result<Option<Token>, Unavailable>;

    /// Up to `limit` of the holder's tokens, in no particular order.
    async fn tokens(&self, holder: &Holder, limit: usize) -> Result<Vec<Token>, Unavailable>;

    /// Expired or not, until it is swept.
    async fn ticket(&self, digest: &Digest) -> Result<Option<Ticket>, Unavailable>;

    async fn consumer(&self, key: ConsumerKey<'_>) -> Result<Option<Consumer>, Unavailable>;

    /// Up to `limit` consumers in the byte order of their names, starting behind `after`.
    async fn consumers(&self, after: Option<&ConsumerName>, limit: usize) -> Result<Vec<Consumer>, Unavailable>;

    /// For each key, its counter unless that has expired by `now`.
    async fn counters(&self, keys: &[Digest], now: Timestamp) -> Result<Vec<Option<Counter>>, Unavailable>;

    /// Adds one to a counter, and returns it.
    async fn count(&self, key: Digest, now: Timestamp, window: Window) -> Result<Counter, Unavailable>;

    async fn forget(&self, key: &Digest) -> Result<(), Unavailable>;

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, Unavailable>;

    async fn key_fingerprint(&self) -> Result<Option<String>, Unavailable>;

    /// Whether other processes may use this store at the same time.
    fn is_shared(&self) -> bool {
        false
    }

    /// Ties a new store to this key, and refuses if it is tied to another.
    async fn tie_to_key(&self, fingerprint: &str) -> Result<(), StartError> {
        if self.key_fingerprint().await?.is_none()
            && let Err(StoreError::Unavailable(cause)) =
                self.commit(vec![Change::ClaimKey(fingerprint.to_owned())]).await
        {
            return Err(cause.into());
        }
        if self.key_fingerprint().await?.as_deref() == Some(fingerprint) { Ok(()) } else { Err(StartError::WrongKey) }
    }

    /// Applies all of `changes` or none, and returns once they would survive a power cut.
    async fn commit(&self, changes: Vec<Change>) -> Result<(), StoreError>;

    /// Removes what expired before `before`. A result of `limit` or more means that more is left.
    async fn sweep(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable>;

    /// The same for tickets alone, which nothing reads once they have expired. By default they wait for `sweep`.
    async fn sweep_tickets(&self, _before: Timestamp, _limit: usize) -> Result<usize, Unavailable> {
        Ok(0)
    }

    /// Expired or not, until it is swept.
    async fn record(&self, _kind: &str, _key: &str) -> Result<Option<RecordRow>, Unavailable> {
        Ok(None)
    }

    /// Up to `limit` records whose keys begin with `prefix`, in the byte order of their keys, starting behind `after`.
    async fn records(
        &self,
        _kind: &str,
        _prefix: &str,
        _after: Option<&str>,
        _limit: usize,
    ) -> Result<Vec<RecordRow>, Unavailable> {
        Ok(Vec::new())
    }

    /// Like `commit`, with changes to records after the others.
    async fn commit_with(&self, changes: Vec<Change>, records: Vec<RecordChange>) -> Result<(), StoreError> {
        if !records.is_empty() {
            return Err(Unavailable::new("this store keeps no records").into());
        }
        self.commit(changes).await
    }

    /// Like `sweep`, for records.
    async fn sweep_records(&self, _before: Timestamp, _limit: usize) -> Result<usize, Unavailable> {
        Ok(0)
    }

    /// Gives `holder` the lease for `span` from now, unless another holder's is still running. A store that replicas
    /// share must go by its own clock, since theirs may differ.
    async fn hold_lease(&self, _name: &str, _holder: &str, _span: Duration) -> Result<bool, Unavailable> {
        Ok(true)
    }

    /// Whether the store can be read and written now.
    async fn check(&self) -> Result<(), Unavailable>;
}
