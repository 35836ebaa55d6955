//! Why a store refuses a commit, or a start.

use crate::Unavailable;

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
    #[error("consumer key")]
    ConsumerKey,
    #[error("address")]
    Address,
    #[error("OIDC subject")]
    Subject,
    #[error("ticket")]
    Ticket,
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

/// For a caller to whom a conflict that outlasts its retries is one more outage.
impl From<StoreError> for Unavailable {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Unavailable(cause) => cause,
            conflict => Self::new(conflict),
        }
    }
}

/// Why the core cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "secret_key is not the key that this store was made with; restore the original setting, \
         or the file secret.key in the store's folder. {}",
        crate::keys::IF_LOST
    )]
    WrongKey,
    #[error("{0}")]
    Settings(String),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}
