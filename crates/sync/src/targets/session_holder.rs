//! A chat server that knows people by their account's id, and whose sessions another part of chatauth can end.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use chatauth_identity::time::Timestamp;
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::timeout;

use crate::target::{Failure, Target};

/// A longer review goes on in the background, so that no leaver waits for it.
const REVIEW_PATIENCE: Duration = Duration::from_secs(1);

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

    /// Called in each run: ends the sessions of those whom a rule of this server's own no longer lets in. It may take
    /// long, and the other methods are called meanwhile.
    async fn review(&self) -> Result<(), Unavailable> {
        Ok(())
    }
}

pub(crate) struct HeldSessions {
    holder: Arc<dyn SessionHolder>,
    /// The accounts whose logout is stored, but failed at the first try.
    undelivered: HashSet<AccountId>,
    review: Option<JoinHandle<Result<(), Unavailable>>>,
    /// Why the last review could not decide.
    doubt: Option<String>,
}

impl HeldSessions {
    pub fn new(holder: &Arc<dyn SessionHolder>) -> Self {
        Self { holder: Arc::clone(holder), undelivered: HashSet::new(), review: None, doubt: None }
    }

    /// Notes the outcome of the review under way, if it comes in time.
    async fn await_review(&mut self, patience: Duration) {
        let Some(review) = &mut self.review else { return };
        if let Ok(outcome) = timeout(patience, review).await {
            self.doubt = outcome.map_err(Unavailable::new).flatten().err().map(|cause| cause.to_string());
            self.review = None;
        }
    }
}

#[async_trait(?Send)]
impl Target for HeldSessions {
    async fn check(&mut self) -> Result<String, Failure> {
        Ok(self.holder.deliver().await.map(|()| String::new())?)
    }

    async fn ping(&mut self) -> Result<(), Failure> {
        let delivered = self.holder.deliver().await;
        // A server that is down is pinged far more often than a directory should be read.
        if !matches!(delivered, Err(Undelivered::Down(_))) {
            self.await_review(Duration::ZERO).await;
            let holder = Arc::clone(&self.holder);
            self.review.get_or_insert_with(|| spawn_local(async move { holder.review().await }));
            self.await_review(REVIEW_PATIENCE).await;
        }
        delivered?;
        self.doubt.clone().map_or(Ok(()), |cause| Err(Failure::Refused(cause)))
    }

    async fn sign_out(&mut self, user: &str, before: Timestamp) -> Result<(), Failure> {
        let account = user.parse().map_err(|_| Failure::NoUser)?;
        self.holder.end_sessions(account, before).await?.then_some(()).ok_or(Failure::NoUser)
    }

    async fn shut_out(&mut self, user: &str) -> Result<(), Failure> {
        let account = user.parse().map_err(|_| Failure::NoUser)?;
        let outcome = self.holder.end_sessions(account, Timestamp::MAX).await;
        let was_undelivered = self.undelivered.remove(&account);
        if matches!(outcome, Err(Undelivered::Down(_))) {
            self.undelivered.insert(account);
        }
        (outcome? || was_undelivered).then_some(()).ok_or(Failure::NoUser)
    }
}
