//! The one thread that writes. Commits that arrive together share one sync.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use chatauth_model::Unavailable;
use tokio::sync::oneshot;

use super::batch::{Batch, Writes};
use super::disk::Disk;
use super::layout::LAST_COMMIT;
use super::search::SearchIndex;
use super::snapshot::Snapshots;

const CAPACITY: usize = 4096;
const LARGEST_GROUP: usize = 256;

/// Tells the caller its outcome, once it is known whether the group reached the disk.
type Answer = Box<dyn FnOnce(Result<(), Unavailable>)>;
type Job = Box<dyn FnOnce(&sled::Db) -> (Writes, Answer) + Send>;

pub struct Writer {
    queue: Option<SyncSender<Job>>,
    thread: Option<JoinHandle<()>>,
    /// After a failed write or sync nobody knows what the disk holds, so no later write is accepted.
    failure: Arc<OnceLock<Unavailable>>,
}

impl Writer {
    pub fn start(db: sled::Db, disk: Disk, snapshots: Snapshots, search: SearchIndex) -> std::io::Result<Self> {
        let (queue, jobs) = sync_channel(CAPACITY);
        let failure = Arc::new(OnceLock::new());
        let shared = Arc::clone(&failure);
        let thread = std::thread::Builder::new()
            .name("store".to_owned())
            .spawn(move || run(&db, disk, &snapshots, &search, &jobs, &shared))?;
        Ok(Self { queue: Some(queue), thread: Some(thread), failure })
    }

    pub fn health(&self) -> Result<(), Unavailable> {
        match self.failure.get() {
            Some(failure) => Err(failure.clone()),
            None if self.thread.as_ref().is_none_or(JoinHandle::is_finished) => Err(stopped()),
            None => Ok(()),
        }
    }

    /// Notes a write that failed on another thread.
    pub fn fail(&self, error: &sled::Error) -> Unavailable {
        fail(&self.failure, error)
    }

    /// Runs `work` with no other writer in between. Its writes are kept only if it succeeds.
    pub async fn write<T, E>(&self, work: impl FnOnce(&mut Batch<'_>) -> Result<T, E> + Send + 'static) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Unavailable> + Send + 'static,
    {
        self.health()?;
        let (reply, outcome) = oneshot::channel();
        let job: Job = Box::new(move |db| {
            if reply.is_closed() {
                // The caller gave up waiting and has reported a failure; keep that report true.
                return (Writes::new(), Box::new(drop));
            }
            let mut batch = Batch::new(db);
            let result = work(&mut batch);
            let writes = if result.is_ok() { batch.into_writes() } else { Writes::new() };
            let answer = move |durable: Result<(), Unavailable>| drop(reply.send(durable.map_err(E::from).and(result)));
            (writes, Box::new(answer))
        });
        let queue = self.queue.as_ref().ok_or_else(stopped)?;
        queue.try_send(job).map_err(|_| Unavailable::new("too many changes are waiting for the disk"))?;
        outcome.await.map_err(|_| stopped())?
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.queue = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn stopped() -> Unavailable {
    Unavailable::new("the embedded store's writer has stopped; restart chatauth")
}

fn run(
    db: &sled::Db,
    mut disk: Disk,
    snapshots: &Snapshots,
    search: &SearchIndex,
    jobs: &Receiver<Job>,
    failure: &OnceLock<Unavailable>,
) {
    while let Ok(first) = jobs.recv() {
        let mut answers = Vec::new();
        let mut state = failure.get().cloned().map_or(Ok(()), Err);
        let mut dirty = false;
        for job in std::iter::once(first).chain(jobs.try_iter()).take(LARGEST_GROUP) {
            let (writes, answer) = job(db);
            answers.push(answer);
            if state.is_ok() && !writes.is_empty() {
                dirty = true;
                let saved = SearchIndex::saved_by(&writes);
                state = snapshots
                    .preserve(db, &writes)
                    .and_then(|()| apply(db, writes, disk.next_commit()))
                    .map_err(|error| fail(failure, &error));
                search.note(db, &saved);
            }
        }
        if dirty && state.is_ok() {
            state = db.flush().and_then(|_| Ok(disk.sync()?)).map_err(|error| fail(failure, &error));
        }
        for answer in answers {
            answer(state.clone());
        }
    }
}

pub fn apply(db: &sled::Db, writes: Writes, commit: u64) -> sled::Result<()> {
    let mut batch = sled::Batch::default();
    batch.insert(LAST_COMMIT, commit.to_string().into_bytes());
    for (key, value) in writes {
        match value {
            Some(value) => batch.insert(key, value),
            None => batch.remove(key),
        }
    }
    db.apply_batch(batch)
}

fn fail(failure: &OnceLock<Unavailable>, error: &sled::Error) -> Unavailable {
    let is_full = matches!(error, sled::Error::Io(error) if error.kind() == std::io::ErrorKind::StorageFull);
    let error: &dyn std::fmt::Display = if is_full { &"the disk is full" } else { error };
    let cause = Unavailable::new(format_args!(
        "cannot write to the embedded store: {error}; free or mend the disk, then restart chatauth"
    ));
    tracing::error!("{cause}");
    failure.get_or_init(|| cause).clone()
}
