//! A chat server that knows people by their account's id, and whose sessions another part of chatauth can end.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use chatauth_identity::time::Timestamp;
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::timeout;

use crate::target::{Failure, Target};

/// How long to wait for a review, or for the logouts that are left over.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long to wait for one account's logouts.
const TURN: Duration = Duration::from_millis(250);
/// While so many accounts' logouts are under way, the next waits longer for its own.
const MOST_ENDINGS: usize = 16;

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

/// Work that may take long. Whoever starts it waits only a moment, so that one person's logouts do not hold up another's.
struct Task<T>(JoinHandle<Result<T, Undelivered>>);

impl<T: 'static> Task<T> {
    fn start(work: impl Future<Output = Result<T, Undelivered>> + 'static) -> Self {
        Self(spawn_local(work))
    }

    async fn outcome(&mut self, patience: Duration) -> Result<T, Failure> {
        let outcome = timeout(patience, &mut self.0).await.map_err(|_| Failure::Unfinished)?;
        Ok(outcome.map_err(|cause| Failure::Down(cause.to_string()))??)
    }
}

/// The lease may have gone to another replica.
impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub(crate) struct HeldSessions {
    holder: Arc<dyn SessionHolder>,
    /// The accounts whose logout is stored, but failed at the first try.
    undelivered: HashSet<AccountId>,
    /// By account, and the time before which its sessions end.
    endings: HashMap<(AccountId, Timestamp), Task<bool>>,
    delivery: Option<Task<()>>,
    review: Option<Task<()>>,
    /// Why the last review could not decide.
    doubt: Option<Failure>,
    /// The engine's count, and what it was when the last review began. A review reads whole directories.
    looks: (Rc<Cell<u64>>, Option<u64>),
}

impl HeldSessions {
    pub fn new(holder: &Arc<dyn SessionHolder>, looks: &Rc<Cell<u64>>) -> Self {
        Self {
            holder: Arc::clone(holder),
            undelivered: HashSet::new(),
            endings: HashMap::new(),
            delivery: None,
            review: None,
            doubt: None,
            looks: (Rc::clone(looks), None),
        }
    }

    /// Notes the outcome of the review under way, if it comes in time.
    async fn await_review(&mut self, patience: Duration) {
        let Some(review) = &mut self.review else { return };
        match review.outcome(patience).await {
            Err(Failure::Unfinished) => {}
            outcome => {
                (self.review, self.doubt) = (None, outcome.err().map(|cause| Failure::Refused(cause.to_string())));
            }
        }
    }

    async fn deliver(&mut self) -> Result<(), Failure> {
        // What nobody has waited for is outdated, and the store still has what is left to do.
        self.delivery.take_if(|task| task.0.is_finished());
        self.endings.retain(|_, task| !task.0.is_finished());
        let holder = Arc::clone(&self.holder);
        let delivery = self.delivery.get_or_insert_with(|| Task::start(async move { holder.deliver().await }));
        let outcome = delivery.outcome(PATIENCE).await;
        self.delivery.take_if(|_| outcome != Err(Failure::Unfinished));
        outcome
    }

    async fn end_sessions(&mut self, account: AccountId, before: Timestamp) -> Result<bool, Failure> {
        let (key, holder) = ((account, before), Arc::clone(&self.holder));
        let running = self.endings.values().filter(|task| !task.0.is_finished()).count();
        let start = || Task::start(async move { holder.end_sessions(account, before).await });
        let patience = if running < MOST_ENDINGS { TURN } else { PATIENCE };
        let outcome = self.endings.entry(key).or_insert_with(start).outcome(patience).await;
        if outcome != Err(Failure::Unfinished) {
            self.endings.remove(&key);
        }
        outcome
    }
}

#[async_trait(?Send)]
impl Target for HeldSessions {
    async fn check(&mut self) -> Result<String, Failure> {
        Ok(self.holder.deliver().await.map(|()| String::new())?)
    }

    async fn ping(&mut self) -> Result<(), Failure> {
        let delivered = self.deliver().await;
        // A server that is down is pinged far more often than a directory should be read.
        if !matches!(delivered, Err(Failure::Down(_))) {
            self.await_review(Duration::ZERO).await;
            let (holder, looks) = (Arc::clone(&self.holder), Some(self.looks.0.get()));
            if self.review.is_none() && (looks != self.looks.1 || self.doubt.is_some()) {
                self.looks.1 = looks;
                self.review = Some(Task::start(async move { Ok(holder.review().await?) }));
            }
            self.await_review(PATIENCE).await;
        }
        delivered?;
        self.doubt.clone().map_or(Ok(()), Err)
    }

    async fn sign_out(&mut self, user: &str, before: Timestamp) -> Result<(), Failure> {
        let account = user.parse().map_err(|_| Failure::NoUser)?;
        self.end_sessions(account, before).await?.then_some(()).ok_or(Failure::NoUser)
    }

    async fn shut_out(&mut self, user: &str) -> Result<(), Failure> {
        let account = user.parse().map_err(|_| Failure::NoUser)?;
        let outcome = self.end_sessions(account, Timestamp::MAX).await;
        if matches!(outcome, Err(Failure::Down(_))) {
            self.undelivered.insert(account);
        }
        (outcome? | self.undelivered.remove(&account)).then_some(()).ok_or(Failure::NoUser)
    }
}
