//! The other nodes of a Tinode cluster. A session can be closed only on the node that holds it.

use std::rc::Rc;
use std::time::Duration;

use tokio::task::{JoinHandle, spawn_local};
use tokio::time::timeout;

use super::session::RootSession;
use crate::target::Failure;

/// A node that takes longer is passed over for now, so that it holds up no other.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Node {
    pub session: Rc<RootSession>,
    /// The node's index in the settings.
    index: usize,
    attempt: Option<JoinHandle<Result<(), Failure>>>,
}

impl Node {
    pub fn new(index: usize, session: &Rc<RootSession>) -> Self {
        Self { session: Rc::clone(session), index, attempt: None }
    }

    /// Whether we have a session there. If not, that is no outage of the whole cluster.
    pub async fn reach(&mut self) -> Result<(), Failure> {
        let (session, patience) =
            (Rc::clone(&self.session), if self.attempt.is_none() { PATIENCE } else { Duration::ZERO });
        let attempt = self.attempt.get_or_insert_with(|| spawn_local(async move { session.ping().await }));
        let Ok(outcome) = timeout(patience, attempt).await else { return Err(self.refusal("it has not answered yet")) };
        self.attempt = None;
        outcome.map_err(|error| self.refusal(error))?.map_err(|failure| self.refusal(failure))
    }

    pub fn refusal(&self, cause: impl std::fmt::Display) -> Failure {
        Failure::Refused(format!("sync.tinode.nodes[{}]: {cause}", self.index))
    }
}
