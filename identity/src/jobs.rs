//! Background work that one replica does for all. It holds a lease in the store, and renews it. If it dies, the lease
//! runs out and another replica takes over.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::Unavailable;
use crate::db::Db;

/// A dead replica's job rests for at most this long, and one more `RENEW_EVERY`.
const LEASE: Duration = Duration::from_secs(15);
const RENEW_EVERY: Duration = Duration::from_secs(3);
/// A holder that cannot renew gives up this long before another may begin.
const MARGIN: Duration = Duration::from_secs(2);

pub struct Jobs {
    db: Db,
    /// This process, among the replicas.
    holder: String,
    stopping: watch::Sender<bool>,
}

impl Jobs {
    pub(crate) fn new(db: &Db) -> Self {
        Self { db: db.clone(), holder: uuid::Uuid::new_v4().to_string(), stopping: watch::Sender::new(false) }
    }

    /// Until [`Self::stop`], runs `work` with a pause of `interval` on whichever replica holds the lease `name`.
    pub async fn every(&self, name: &'static str, interval: Duration, work: impl AsyncFn() -> Result<(), Unavailable>) {
        self.lead(name, async || {
            if let Err(cause) = work().await {
                tracing::warn!(job = name, cause = cause.to_string(), "a periodic job failed");
            }
            sleep(interval).await;
        })
        .await;
    }

    /// Until [`Self::stop`], runs `work` again and again while this replica holds the lease `name`. When the lease
    /// is lost, `work` is dropped where it waits, so it must be safe to cut off.
    pub async fn lead(&self, name: &'static str, work: impl AsyncFn()) {
        let lead = async {
            loop {
                let again_and_again = async {
                    loop {
                        work().await;
                    }
                };
                if let Some(end) = self.take(name).await {
                    tracing::debug!(job = name, "this replica runs the job");
                    tokio::select! {
                        () = again_and_again => {}
                        () = self.renew(name, end) => tracing::warn!(job = name, "this replica has lost the job's lease"),
                    }
                }
                sleep(RENEW_EVERY).await;
            }
        };
        tokio::select! {
            () = lead => {}
            () = self.stopped() => {}
        }
        // Another replica need not wait for the lease to run out.
        let _ = timeout(MARGIN, self.db.hold_lease(name, &self.holder, Duration::ZERO)).await;
    }

    /// Makes every job of this process return.
    pub fn stop(&self) {
        self.stopping.send_replace(true);
    }

    pub async fn stopped(&self) {
        let _ = self.stopping.subscribe().wait_for(|is_stopping| *is_stopping).await;
    }

    /// Until when the lease is surely ours, if it is.
    async fn take(&self, name: &str) -> Option<Instant> {
        self.ask(name).await.ok().flatten()
    }

    /// Returns when the lease is lost, or may soon be.
    async fn renew(&self, name: &str, mut end: Instant) {
        loop {
            let renewal = async {
                sleep(RENEW_EVERY).await;
                self.ask(name).await
            };
            match timeout_at(end, renewal).await {
                Ok(Ok(Some(later))) => end = later,
                Ok(Err(_outage)) => {}
                Ok(Ok(None)) | Err(_) => return,
            }
        }
    }

    async fn ask(&self, name: &str) -> Result<Option<Instant>, Unavailable> {
        let end = Instant::now() + LEASE.saturating_sub(MARGIN);
        Ok(self.db.hold_lease(name, &self.holder, LEASE).await?.then_some(end))
    }
}
