//! Background work that one replica does for all. It holds a lease in the store, and renews it. If it dies, the lease
//! runs out and another replica takes over.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::Unavailable;
use crate::keys::Digest;
use crate::storage::db::Db;
use crate::store::{Counter, Window};

/// A dead replica's job rests for at most this long, and one more `RENEW_EVERY`.
const LEASE: Duration = Duration::from_secs(15);
const RENEW_EVERY: Duration = Duration::from_secs(3);
/// A holder that cannot renew gives up this long before another may begin.
const MARGIN: Duration = Duration::from_secs(2);
const COUNTS_KEPT: Duration = Duration::from_hours(365 * 24);

pub struct Jobs {
    db: Db,
    /// This process, among the replicas.
    holder: String,
    renew_every: Duration,
    stopping: watch::Sender<bool>,
}

impl Jobs {
    pub(crate) fn new(db: &Db) -> Self {
        let holder = uuid::Uuid::new_v4().to_string();
        Self { db: db.clone(), holder, renew_every: RENEW_EVERY, stopping: watch::Sender::new(false) }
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
                        // Work that never had to wait would keep the renewal and the stop from their turn.
                        tokio::task::yield_now().await;
                    }
                };
                if let Some(end) = self.take(name).await {
                    tracing::debug!(job = name, "this replica runs the job");
                    tokio::select! {
                        // No further step is taken once the lease may be another's.
                        biased;
                        () = self.renew(name, end) => tracing::warn!(job = name, "this replica has lost the job's lease"),
                        () = again_and_again => {}
                    }
                }
                sleep(self.renew_every).await;
            }
        };
        tokio::select! {
            biased;
            () = self.stopped() => {}
            () = lead => {}
        }
        // Another replica need not wait for the lease to run out.
        let _ = timeout(MARGIN, self.db.hold_lease(name, &self.holder, Duration::ZERO)).await;
    }

    /// Adds one to a counter that every replica can read. It costs no durable write, and a restart may forget it.
    pub async fn count(&self, name: &str) -> Result<Counter, Unavailable> {
        self.db.count(counter_key(name), self.db.now(), Window::FromLast(COUNTS_KEPT)).await
    }

    pub async fn counted<const N: usize>(&self, names: [&str; N]) -> Result<[Option<Counter>; N], Unavailable> {
        let counters = self.db.counters(&names.map(counter_key), self.db.now()).await?;
        Ok(std::array::from_fn(|index| counters.get(index).copied().flatten()))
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
        self.ask(name).await.ok().flatten().filter(|end| Instant::now() < *end)
    }

    /// Returns when the lease is lost, or may soon be.
    async fn renew(&self, name: &str, mut end: Instant) {
        loop {
            let renewal = async {
                sleep(self.renew_every).await;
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

fn counter_key(name: &str) -> Digest {
    Digest::of(format!("job {name}").as_bytes())
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::future::pending;
    use std::pin::pin;
    use std::sync::Arc;

    use futures_util::FutureExt;

    use super::*;
    use crate::store::Store;
    use crate::store::embedded::EmbeddedStore;
    use crate::time::SystemClock;

    const TICK: Duration = Duration::from_millis(1);

    /// Two replicas on one store. They ask for the lease at every tick, and it lasts as long as ever.
    fn replicas() -> ([Jobs; 2], Arc<EmbeddedStore>, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let store = Arc::new(EmbeddedStore::open(folder.path()).unwrap());
        let db = Db::new(store.clone(), Arc::new(SystemClock));
        ([(); 2].map(|()| Jobs { renew_every: TICK, ..Jobs::new(&db) }), store, folder)
    }

    /// Each run fails, which must not end the job.
    async fn count(jobs: &Jobs, runs: &Cell<u32>) {
        let work = async || {
            runs.set(runs.get() + 1);
            Err(Unavailable::new("an outage"))
        };
        jobs.every("job", TICK, work).await;
    }

    /// Drives `jobs` until `is_done`, for far less long than a lease lasts.
    async fn until<T>(jobs: impl Future<Output = T>, is_done: impl Fn() -> bool) {
        let done = async {
            while !is_done() {
                sleep(TICK).await;
            }
        };
        tokio::select! {
            _ = jobs => panic!("the job returned"),
            waited = timeout(LEASE / 2, done) => waited.unwrap(),
        }
    }

    #[tokio::test]
    async fn one_of_two_replicas_runs_a_job_for_as_long_as_it_renews() {
        let ([one, other], store, _folder) = replicas();
        let (ours, theirs) = (Cell::new(0), Cell::new(0));
        let mut leader = pin!(count(&one, &ours));
        until(&mut leader, || ours.get() > 0).await;
        let mut both = pin!(async { tokio::join!(leader, count(&other, &theirs)) });
        for round in 1..=6 {
            store.age_leases(RENEW_EVERY);
            until(&mut both, || ours.get() > 5 * round).await;
        }
        assert_eq!(theirs.get(), 0);
    }

    #[tokio::test]
    async fn another_replica_takes_over_within_a_minute_of_a_death() {
        let ([one, other], store, _folder) = replicas();
        let (ours, theirs) = (Cell::new(0), Cell::new(0));
        until(count(&one, &ours), || ours.get() > 0).await;

        let mut heir = pin!(count(&other, &theirs));
        assert!(timeout(20 * TICK, &mut heir).await.is_err());
        assert_eq!(theirs.get(), 0);
        store.age_leases(Duration::from_mins(1).saturating_sub(RENEW_EVERY + LEASE / 2));
        until(heir, || theirs.get() > 0).await;
    }

    #[tokio::test]
    async fn a_replica_that_lost_the_lease_drops_its_work_and_waits_for_its_next_turn() {
        let ([jobs, _], store, _folder) = replicas();
        let at_work = Arc::new(());
        let mut job = pin!(jobs.lead("job", async || {
            let _held = Arc::clone(&at_work);
            pending::<()>().await;
        }));
        until(&mut job, || Arc::strong_count(&at_work) == 2).await;

        store.age_leases(LEASE);
        assert!(store.hold_lease("job", "another", LEASE).await.unwrap());
        until(&mut job, || Arc::strong_count(&at_work) == 1).await;

        store.age_leases(LEASE);
        until(job, || Arc::strong_count(&at_work) == 2).await;
    }

    #[tokio::test]
    async fn a_stop_ends_even_work_that_never_waits_and_hands_the_job_over_at_once() {
        let ([one, other], _store, _folder) = replicas();
        let (ours, theirs) = (Cell::new(0_u32), Cell::new(0));
        let mut job = pin!(one.lead("job", async || ours.set(ours.get() + 1)));
        until(&mut job, || ours.get() > 0).await;

        one.stop();
        let runs = ours.get();
        job.await;
        for _ in 0..20 {
            assert!(count(&one, &ours).now_or_never().is_some());
            tokio::task::yield_now().await;
        }
        assert_eq!(ours.get(), runs, "work began after the stop");
        until(count(&other, &theirs), || theirs.get() > 0).await;
    }
}
