//! What the core asks of a store. Every store passes the suite in `conformance`.

#[cfg(test)]
mod conformance;
pub mod embedded;

use async_trait::async_trait;

use crate::Unavailable;
use crate::keys::Digest;
use crate::model::{Account, AccountId, AccountKey, Holder, Token};
use crate::time::Timestamp;

/// A unique index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Index {
    #[error("id")]
    Id,
    #[error("login")]
    Login,
    #[error("uid")]
    Uid,
    #[error("directory entry")]
    Entry,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("that {0} is taken")]
    Taken(Index),
    /// Someone else saved or deleted the record after it was read. Read it again.
    #[error("the record changed meanwhile")]
    Stale,
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

/// One step of a commit. A step sees the effect of those before it.
#[derive(Debug, Clone)]
pub enum Change {
    /// Saves the account with its revision raised by one, if the stored revision is still the given
    /// one. Revision zero means that no such account may exist yet.
    PutAccount(Box<Account>),
    /// Removes the account and its indexes, if it still has this revision.
    DeleteAccount(AccountId, u64),
    PutToken(Box<Token>),
    RevokeTokens(Holder),
    /// Records the fingerprint of `secret_key`. `Stale` if one is recorded already.
    ClaimKey(String),
}

impl From<Account> for Change {
    fn from(account: Account) -> Self {
        Self::PutAccount(Box::new(account))
    }
}

impl From<Token> for Change {
    fn from(token: Token) -> Self {
        Self::PutToken(Box::new(token))
    }
}

#[async_trait]
pub trait Store: Send + Sync {
    async fn account(&self, key: &AccountKey) -> Result<Option<Account>, Unavailable>;

    /// Up to `limit` accounts in order of id, starting behind `after`.
    async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable>;

    async fn token(&self, digest: &Digest) -> Result<Option<Token>, Unavailable>;

    /// Up to `limit` of the holder's tokens, in no particular order.
    async fn tokens(&self, holder: &Holder, limit: usize) -> Result<Vec<Token>, Unavailable>;

    async fn key_fingerprint(&self) -> Result<Option<String>, Unavailable>;

    /// Applies all of `changes` or none, and returns once they would survive a power cut.
    async fn commit(&self, changes: Vec<Change>) -> Result<(), StoreError>;

    /// Removes up to `limit` tokens that expired before `before`, and says how many.
    async fn sweep(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable>;

    /// Whether the store can be read and written now.
    async fn check(&self) -> Result<(), Unavailable>;
}
