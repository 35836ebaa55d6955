//! The part of the audit trail that the console shows. Events wait in memory, and a task writes them to the store.

mod entry;
mod logins;
mod ring;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

pub use entry::AuditEntry;
use entry::Lane;
pub use logins::LoginCounts;
pub use ring::{AuditCursor, AuditPage};

use crate::Unavailable;
use crate::audit::{self, Listener, Source, Who};
use crate::storage::db::Db;
use crate::storage::records::Records;

const SAVE_EVERY: Duration = Duration::from_secs(1);
/// Counts of logins are saved with every so many saves of entries.
const SAVES_PER_COUNT: usize = 60;

pub struct AuditTrail {
    db: Db,
    records: Arc<Records>,
    /// Of each lane.
    capacity: u64,
    waiting: Mutex<Waiting>,
    saving: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Waiting {
    lanes: [Queue; Lane::ALL.len()],
    /// By the hour since 1970.
    logins: BTreeMap<u64, LoginCounts>,
}

#[derive(Default)]
struct Queue {
    entries: Vec<AuditEntry>,
    left_out: u64,
}

impl Listener for AuditTrail {
    fn hear(&self, source: &Source, action: &str, (who, account): Who<'_>, outcome: &str, reason: Option<&str>) {
        let (now, mut waiting) = (self.db.now(), self.waiting.lock());
        if action == "login" {
            logins::count(&mut waiting.logins, now, outcome, reason);
        }
        let Some(lane) = Lane::of(source, action, outcome, reason) else { return };
        let queue = &mut waiting.lanes[lane as usize];
        if queue.entries.len() < lane.most_waiting() {
            queue.entries.push(AuditEntry { account, ..AuditEntry::new(now, source, action, who, outcome, reason) });
        } else {
            queue.left_out += 1;
        }
    }
}

impl AuditTrail {
    pub(super) fn new(db: &Db, records: &Arc<Records>, capacity: u64) -> Self {
        Self {
            db: db.clone(),
            records: records.clone(),
            capacity,
            waiting: Mutex::default(),
            saving: tokio::sync::Mutex::default(),
        }
    }

    /// From now on, this trail gets the events of the whole process.
    pub fn listen(self: &Arc<Self>) {
        audit::listen(Arc::<Self>::downgrade(self));
    }

    /// Saves again and again until `stop`, and then once more.
    pub async fn keep_saving(&self, stop: impl Future<Output = ()>) {
        let (mut stop, mut was_saved) = (std::pin::pin!(stop), true);
        for round in (1..=SAVES_PER_COUNT).cycle() {
            let is_last = tokio::time::timeout(SAVE_EVERY, &mut stop).await.is_ok();
            let outcome = self.save_with(is_last || round == SAVES_PER_COUNT).await;
            if let (Err(cause), true) = (&outcome, was_saved) {
                tracing::warn!(cause = cause.to_string(), "the console's audit table cannot be written");
            }
            was_saved = outcome.is_ok();
            if is_last {
                return;
            }
        }
    }

    /// Writes all that waits. What cannot be written goes on waiting.
    pub async fn save(&self) -> Result<(), Unavailable> {
        self.save_with(true).await
    }

    async fn add_ids(&self, entries: &mut [AuditEntry]) -> Result<(), Unavailable> {
        for entry in entries {
            if let Some(key) = entry.missing_account() {
                let holder = self.db.account(&key).await?;
                entry.account = holder.filter(|holder| holder.created_at <= entry.at).map(|holder| holder.id);
            }
        }
        Ok(())
    }

    async fn save_with(&self, counts_too: bool) -> Result<(), Unavailable> {
        let _one_at_a_time = self.saving.lock().await;
        for lane in Lane::ALL {
            let (mut entries, left_out) = {
                let queue = &self.waiting.lock().lanes[lane as usize];
                (queue.entries.clone(), queue.left_out)
            };
            let taken = entries.len();
            entries.extend((left_out > 0).then(|| AuditEntry::gap(self.db.now(), left_out)));
            let mut saved = 0;
            for part in entries.chunks_mut(ring::LARGEST_APPEND) {
                self.add_ids(part).await?;
                self.append(lane, part).await?;
                let queue = &mut self.waiting.lock().lanes[lane as usize];
                queue.entries.drain(..part.len().min(taken - saved));
                saved += part.len();
                if saved > taken {
                    queue.left_out -= left_out;
                }
            }
        }
        if counts_too { self.save_logins().await } else { Ok(()) }
    }
}
