//! The hashing threads and their queue.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use argon2::Params;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::engine::Engine;
use crate::Unavailable;

const CAPACITY: usize = 4096;
/// Work that has waited this long is shed, which leaves its request time to say so.
const MAX_WAIT: Duration = Duration::from_secs(5);

type Job = Box<dyn FnOnce(&mut Engine) + Send>;

/// The state of the hashing queue.
#[derive(Debug, Clone, Copy)]
pub struct HashLoad {
    pub waiting: u64,
    pub computed: u64,
    pub shed: u64,
}

/// The threads end when the pool is dropped.
pub(super) struct Pool {
    queue: SyncSender<Job>,
    waiting: Arc<AtomicU64>,
    computed: AtomicU64,
    shed: AtomicU64,
}

impl Pool {
    pub fn start(threads: usize, params: &Params) -> Result<Self, Unavailable> {
        let use_simd = Engine::simd_is_sound();
        if !use_simd {
            tracing::warn!("the SIMD Argon2 code failed its self-check; hashing with the slower portable code");
        }
        let (queue, jobs) = sync_channel::<Job>(CAPACITY);
        let jobs = Arc::new(Mutex::new(jobs));
        for _ in 0..threads {
            let (jobs, mut engine) = (Arc::clone(&jobs), Engine::new(params, use_simd));
            let next = move || jobs.lock().recv();
            std::thread::Builder::new()
                .name("hash".to_owned())
                .spawn(move || {
                    while let Ok(job) = next() {
                        job(&mut engine);
                    }
                })
                .map_err(|error| Unavailable::new(format_args!("cannot start a hashing thread: {error}")))?;
        }
        Ok(Self { queue, waiting: Arc::default(), computed: AtomicU64::new(0), shed: AtomicU64::new(0) })
    }

    pub fn load(&self) -> HashLoad {
        let [waiting, computed, shed] =
            [&*self.waiting, &self.computed, &self.shed].map(|count| count.load(Ordering::Relaxed));
        HashLoad { waiting, computed, shed }
    }

    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine) -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        let (reply, result) = oneshot::channel();
        let ticket = Ticket::take(&self.waiting);
        let job: Job = Box::new(move |engine| {
            if ticket.waited() < MAX_WAIT && !reply.is_closed() {
                let _ = reply.send(work(engine));
            }
        });
        // A job that finds the queue full is dropped, and with it the way to reply.
        drop(self.queue.try_send(job));
        let result = result.await;
        if result.is_ok() { &self.computed } else { &self.shed }.fetch_add(1, Ordering::Relaxed);
        result.map_err(|_| Unavailable::new("too many passwords are waiting to be hashed"))
    }
}

/// A place in the queue, counted until it is given up.
struct Ticket {
    waiting: Arc<AtomicU64>,
    since: Instant,
}

impl Ticket {
    fn take(waiting: &Arc<AtomicU64>) -> Self {
        waiting.fetch_add(1, Ordering::Relaxed);
        Self { waiting: Arc::clone(waiting), since: Instant::now() }
    }

    fn waited(self) -> Duration {
        self.since.elapsed()
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.waiting.fetch_sub(1, Ordering::Relaxed);
    }
}
