//! A chat server that knows people by their account's id, and whose sessions another part of chatauth can end.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use chatauth_identity::time::Timestamp;

use crate::target::{Failure, Target};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Undelivered {
    /// The server, or the store, does not answer.
    #[error("{0}")]
    Down(String),
    /// The server answers, and has refused some.
    #[error("{0}")]
    Refused(String),
}

impl From<Unavailable> for Undelivered {
    fn from(cause: Unavailable) -> Self {
        Self::Down(cause.to_string())
    }
}

impl From<Undelivered> for Failure {
    fn from(undelivered: Undelivered) -> Self {
        match undelivered {
            Undelivered::Down(cause) => Self::Down(cause),
            Undelivered::Refused(cause) => Self::Refused(cause),
        }
    }
}

#[async_trait(?Send)]
pub trait SessionHolder: Send + Sync {
    /// Among sync's targets. It is stored, and holds no colon.
    fn name(&self) -> &str;

    /// Stores that all the account's sessions must end, and says whether it had any.
    async fn mark_ended(&self, account: AccountId) -> Result<bool, Unavailable>;

    /// Ends the account's sessions that began `before` a cut-off, and says whether it had any. It succeeds only once
    /// the server has confirmed that.
    async fn end_sessions(&self, account: AccountId, _before: Timestamp) -> Result<bool, Undelivered> {
        let had_any = self.mark_ended(account).await?;
        self.deliver().await.map(|()| had_any)
    }

    /// Tells the server of the sessions that must end.
    async fn deliver(&self) -> Result<(), Undelivered>;
}

pub(crate) struct HeldSessions {
    holder: Arc<dyn SessionHolder>,
    /// Those whose end is stored, and was not delivered at the first try.
    undelivered: HashSet<AccountId>,
}

impl HeldSessions {
    pub fn new(holder: &Arc<dyn SessionHolder>) -> Self {
        Self { holder: Arc::clone(holder), undelivered: HashSet::new() }
    }
}

#[async_trait(?Send)]
impl Target for HeldSessions {
    async fn check(&mut self) -> Result<String, Failure> {
        self.ping().await.map(|()| String::new())
    }

    async fn ping(&mut self) -> Result<(), Failure> {
        Ok(self.holder.deliver().await?)
    }

    async fn sign_out(&mut self, user: &str, before: Timestamp) -> Result<(), Failure> {
        let account = user.parse().map_err(|_| Failure::NoUser)?;
        self.holder.end_sessions(account, before).await?.then_some(()).ok_or(Failure::NoUser)
    }

    async fn shut_out(&mut self, user: &str) -> Result<(), Failure> {
        let account = user.parse().map_err(|_| Failure::NoUser)?;
        let had_sessions = self.holder.mark_ended(account).await.map_err(|cause| Failure::Down(cause.to_string()))?;
        if !had_sessions && !self.undelivered.contains(&account) {
            return Err(Failure::NoUser);
        }
        self.undelivered.insert(account);
        let outcome = self.ping().await;
        if !matches!(outcome, Err(Failure::Down(_))) {
            self.undelivered.remove(&account);
        }
        outcome
    }
}
