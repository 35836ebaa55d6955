//! Keeps as many engines, and so as much memory, as the recent logins have needed at once.

use std::time::{Duration, Instant};

use argon2::Params;
use chatauth_model::passwords::engine::{Engine, Simd};
use parking_lot::Mutex;

pub(super) struct Engines {
    /// Each with the time of its last use. The latest is used next, so that the others can age.
    idle: Mutex<Vec<(Instant, Engine)>>,
    params: Params,
    simd: Simd,
    keep: Duration,
}

impl Engines {
    pub fn new(params: &Params, simd: Simd, keep: Duration) -> Self {
        Self { idle: Mutex::default(), params: params.clone(), simd, keep }
    }

    pub fn run(&self, jobs: impl IntoIterator<Item = impl FnOnce(&mut Engine)>) {
        let latest = self.idle.lock().pop();
        let mut engine = latest.map_or_else(|| Engine::new(&self.params, self.simd), |(_, engine)| engine);
        engine.run(jobs);
        self.idle.lock().push((Instant::now(), engine));
    }

    pub fn sweep_interval(&self) -> Duration {
        self.keep / 2
    }

    /// Gives back the memory of engines that have long been idle, and whatever else the process has freed.
    pub fn sweep(&self, now: Instant) {
        let old: Vec<_> = self.idle.lock().extract_if(.., |(used, _)| *used + self.keep <= now).collect();
        drop(old);
        chatauth_hasher::trim_heap();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_stream_keeps_one_engine_and_lets_the_rest_go() {
        let keep = Duration::from_hours(1);
        let engines = Engines::new(&Params::default(), Simd::NONE, keep);
        let during_a_job = |work: &dyn Fn()| engines.run([|_: &mut Engine| work()]);
        during_a_job(&|| during_a_job(&|| during_a_job(&|| ())));
        let burst_ended = Instant::now();
        engines.sweep(burst_ended);
        assert_eq!(engines.idle.lock().len(), 3);

        while Instant::now() == burst_ended {}
        (0..5).for_each(|_| during_a_job(&|| ()));
        engines.sweep(burst_ended + keep);
        assert_eq!(engines.idle.lock().len(), 1);

        engines.sweep(Instant::now() + keep);
        assert_eq!(engines.idle.lock().len(), 0);
    }
}
