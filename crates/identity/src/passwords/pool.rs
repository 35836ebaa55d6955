//! The hashing threads and their queue.

use std::iter;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use chatauth_model::passwords::engine::Engine;
use chatauth_model::visitor::Share;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::engines::Engines;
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
    /// A chat server's login waits behind at most one visitor's hash for each thread.
    visitors: Share,
    waiting: Arc<AtomicU64>,
    computed: AtomicU64,
    shed: AtomicU64,
}

impl Pool {
    pub fn start(threads: usize, engines: Engines) -> Result<Self, Unavailable> {
        let (queue, jobs) = sync_channel::<Job>(CAPACITY);
        let shared = Arc::new((Mutex::new(Inbox { jobs, last_sweep: Instant::now() }), engines));
        for _ in 0..threads {
            let shared = Arc::clone(&shared);
            std::thread::Builder::new()
                .name("hash".to_owned())
                .spawn(move || work(&shared.0, &shared.1))
                .map_err(|error| Unavailable::new(format_args!("cannot start a hashing thread: {error}")))?;
        }
        Ok(Self {
            queue,
            visitors: Share::new(threads),
            waiting: Arc::default(),
            computed: AtomicU64::new(0),
            shed: AtomicU64::new(0),
        })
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
        let _place = self.visitors.enter().await;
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

/// One thread at a time waits here, for a job or for the next sweep.
struct Inbox {
    jobs: Receiver<Job>,
    last_sweep: Instant,
}

/// A sweep happens only when no job waits.
fn work(inbox: &Mutex<Inbox>, engines: &Engines) {
    // A thread that holds the lock takes the next job itself.
    let waiting = || inbox.try_lock()?.jobs.try_recv().ok();
    loop {
        let mut held = inbox.lock();
        match held.jobs.recv_timeout(engines.sweep_interval().saturating_sub(held.last_sweep.elapsed())) {
            Ok(job) => {
                drop(held);
                engines.run(iter::once(job).chain(iter::from_fn(waiting)));
            }
            Err(RecvTimeoutError::Timeout) => {
                held.last_sweep = Instant::now();
                drop(held);
                engines.sweep(Instant::now());
            }
            Err(RecvTimeoutError::Disconnected) => return,
        }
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

#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests {
    use std::hint::black_box;
    use std::process::Command;

    use argon2::{Algorithm, Params};
    use chatauth_model::passwords::engine::{Recipe, Simd};

    use super::*;

    fn anonymous_kib() -> u32 {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    }

    async fn falls_below(kib: u32, what: &str) {
        let started = Instant::now();
        while anonymous_kib() >= kib {
            assert!(started.elapsed() < Duration::from_mins(1), "{what}: {} KiB, not {kib}", anonymous_kib());
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    #[tokio::test]
    async fn an_idle_pool_gives_memory_back_on_every_path() {
        // Other tests would be counted too, so this one runs itself in a process of its own.
        if std::env::var_os("TEST_ALONE").is_none() {
            let mut alone = Command::new(std::env::current_exe().unwrap());
            let output = alone.arg("an_idle_pool_gives_memory_back").env("TEST_ALONE", "1").output().unwrap();
            let output = String::from_utf8_lossy(&output.stdout);
            return assert!(output.contains("ok. 1 passed"), "{output}");
        }
        let (usual, bound) = (Params::default(), anonymous_kib() + 8 * 1024);
        let start = |simd| Pool::start(2, Engines::new(&usual, simd, Duration::from_millis(20))).unwrap();
        for simd in Simd::each() {
            let pool = start(simd);
            for (algorithm, mib) in [(Algorithm::Argon2id, 19), (Algorithm::Argon2id, 16), (Algorithm::Argon2i, 16)] {
                let recipe = Recipe { algorithm, ..Recipe::argon2id(&Params::new(mib * 1024, 2, 1, None).unwrap()) };
                let hash = move |engine: &mut Engine| {
                    engine.compute(&recipe, b"password", b"some salt", &mut [0; 32]).unwrap();
                    anonymous_kib()
                };
                assert!(pool.run(hash).await.unwrap() > bound, "{} keeps nothing for the next hash", simd.name());
                falls_below(bound, simd.name()).await;
            }
        }

        if cfg!(target_env = "gnu") {
            // The few buffers that stay keep the heap from shrinking by itself.
            let mut buffers: Vec<_> = (0..2048).map(|_| black_box(vec![1_u8; 16 * 1024])).collect();
            buffers.iter_mut().enumerate().filter(|(at, _)| at % 64 != 63).for_each(|(_, old)| *old = Vec::new());
            let _pool = start(Simd::NONE);
            falls_below(bound, "the heap").await;
        }
    }
}
