//! Closes a user's sessions. Tinode does that only when it suspends them, and only on the node that is asked. So the
//! user is suspended and resumed on each node, and then left as they were.

use std::collections::BTreeSet;

use chatauth_identity::Unavailable;
use chatauth_identity::records::Record;
use chatauth_identity::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::Tinode;
use super::session::RootSession;
use crate::target::Failure;

/// How a user was before we began, so that a crash cannot leave them otherwise. Its key is their uid.
#[derive(Serialize, Deserialize)]
struct Interrupted {
    was_suspended: bool,
}

impl Record for Interrupted {
    const KIND: &str = "sync.tinode_sign_out";
}

/// How far a sign-out has got that is not yet confirmed. Without it, each retry would close the owner's new sessions.
#[derive(Default)]
pub(super) struct Progress {
    cut_off: Option<Timestamp>,
    is_first_done: bool,
    /// The places of the other nodes that are done.
    done: BTreeSet<usize>,
    /// Whether Tinode was seen to skip the plugin. An ended token may then have opened a session again.
    has_skipped_plugin: bool,
}

impl Tinode {
    pub(super) async fn end_sessions(&mut self, uid: &str, cut_off: Timestamp) -> Result<(), Failure> {
        let fresh = || Progress { cut_off: Some(cut_off), ..Progress::default() };
        let known = self.progress.remove(uid).filter(|progress| progress.cut_off == Some(cut_off));
        let mut progress = known.unwrap_or_else(fresh);
        let outcome = async {
            let plugin_check = self.check_plugin().await;
            if plugin_check.is_ok() && progress.has_skipped_plugin {
                progress = fresh();
            }
            let (mut nodes, mut unreached) = (Vec::new(), Ok(()));
            for (index, node) in self.nodes.iter_mut().enumerate().filter(|(index, _)| !progress.done.contains(index)) {
                match node.reach().await {
                    Ok(()) => nodes.push(index),
                    failure => unreached = failure,
                }
            }
            if !progress.is_first_done || !nodes.is_empty() {
                self.close_on(uid, &nodes, &mut progress).await?;
            }
            let plugin_check = plugin_check.and(self.check_plugin().await);
            progress.has_skipped_plugin |= matches!(plugin_check, Err(Failure::Refused(_)));
            unreached.and(plugin_check)
        };
        let outcome = outcome.await;
        if outcome.as_ref().is_err_and(|failure| *failure != Failure::NoUser) {
            self.progress.insert(uid.to_owned(), progress);
        }
        outcome
    }

    async fn close_on(&self, uid: &str, nodes: &[usize], progress: &mut Progress) -> Result<(), Failure> {
        let (records, was_suspended) = (self.context.records(), self.user(uid).await?.is_suspended);
        let intent = records.put(uid, &Interrupted { was_suspended }).map_err(outage)?;
        records.commit(vec![intent]).await.map_err(outage)?;
        let closing = async {
            if was_suspended {
                self.session.set_suspended(uid, false).await?;
            } else if !progress.is_first_done {
                suspend_and_resume(&self.session, uid).await?;
            }
            for &index in nodes {
                let node = &self.nodes[index];
                suspend_and_resume(&node.session, uid).await.map_err(|failure| node.refusal(failure))?;
                progress.done.insert(index);
            }
            Ok(())
        };
        let outcome: Result<(), Failure> = closing.await;
        self.restore(uid, was_suspended).await?;
        progress.is_first_done |= outcome.is_ok();
        outcome
    }

    /// Any failure counts as an outage, after which [`Self::restore_interrupted`] comes before all other work.
    async fn restore(&self, uid: &str, was_suspended: bool) -> Result<(), Failure> {
        match self.session.set_suspended(uid, was_suspended).await {
            Ok(()) | Err(Failure::NoUser) => {}
            Err(failure) => return Err(Failure::Down(failure.to_string())),
        }
        let records = self.context.records();
        records.commit(vec![records.delete::<Interrupted>(uid).map_err(outage)?]).await.map_err(outage)
    }

    pub(super) async fn restore_interrupted(&self) -> Result<(), Failure> {
        let mut users = Vec::new();
        let each = |uid, user: Interrupted| users.push((uid, user.was_suspended));
        self.context.records().each("", each).await.map_err(outage)?;
        for (uid, was_suspended) in users {
            self.restore(&uid, was_suspended).await?;
        }
        Ok(())
    }

    /// Tokens end only if every node asks the plugin.
    pub(super) async fn check_plugin(&self) -> Result<(), Failure> {
        if self.context.settings.has_plugin {
            self.session.check_plugin().await?;
            for node in &self.nodes {
                node.session.check_plugin().await.map_err(|failure| node.refusal(failure))?;
            }
        }
        Ok(())
    }
}

/// A node keeps the chats of a user whom it has suspended read-only until it has resumed them itself.
async fn suspend_and_resume(node: &RootSession, uid: &str) -> Result<(), Failure> {
    node.set_suspended(uid, true).await?;
    node.set_suspended(uid, false).await
}

fn outage(cause: impl Into<Unavailable>) -> Failure {
    Failure::Down(cause.into().to_string())
}
