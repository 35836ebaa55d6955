//! Asking the next server while still waiting for the first. So a slow one is never cut off, and a dead one costs
//! only its head start.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep_until};

use super::fault::Fault;

/// A `timeout` beyond this is meant for a person who confirms a bind, not for a server.
pub const SERVERS_TIME: Duration = Duration::from_secs(7);

/// The waits that follow from `timeout`.
#[derive(Clone, Copy)]
pub struct Pace {
    /// How long a server gets when no login's deadline applies.
    pub limit: Duration,
    /// Head starts are counted in these. After six, every replica has been asked.
    pub step: Duration,
}

impl Pace {
    pub fn of(timeout: Duration) -> Self {
        Self { limit: timeout.min(SERVERS_TIME), step: (timeout / 20).min(Duration::from_millis(250)) }
    }
}

/// The first of `count` attempts that succeeds, with its place; or else all their faults, in the order of places.
/// The second starts after `head_start`, and the rest within `spread` of that. A failure starts the next at once.
pub async fn race<T, F: Future<Output = Result<T, Fault>>>(
    count: usize,
    head_start: Duration,
    spread: Duration,
    mut attempt: impl FnMut(usize) -> F,
) -> Result<(usize, T), Vec<Fault>> {
    let gap = spread / u32::try_from(count).unwrap_or(u32::MAX).max(1);
    let (mut running, mut faults) = (Vec::new(), Vec::new());
    let mut next_due = Instant::now() + head_start;
    for place in 0..count {
        running.push((place, Box::pin(attempt(place))));
        let is_last = place + 1 == count;
        let mut due = pin!(sleep_until(next_due));
        while !running.is_empty() {
            let ended = poll_fn(|context| {
                for (index, (_, work)) in running.iter_mut().enumerate() {
                    if let Poll::Ready(outcome) = work.as_mut().poll(context) {
                        return Poll::Ready(Some((index, outcome)));
                    }
                }
                if is_last { Poll::Pending } else { due.as_mut().poll(context).map(|()| None) }
            });
            let Some((index, outcome)) = ended.await else { break };
            let (place, _) = running.remove(index);
            match outcome {
                Ok(value) => return Ok((place, value)),
                Err(fault) => faults.push((place, fault)),
            }
            if !is_last {
                break;
            }
        }
        next_due += gap;
    }
    faults.sort_by_key(|(place, _)| *place);
    Err(faults.into_iter().map(|(_, fault)| fault).collect())
}

/// No `async fn`, which would hold room for `work` twice.
pub fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, Fault>>,
) -> impl Future<Output = Result<T, Fault>> {
    tokio::time::timeout(limit, work).map(move |outcome| outcome.unwrap_or(Err(Fault::Silent(limit))))
}

/// Acts if the work that holds it is dropped unfinished after `patience`, as it is when a deadline passes.
pub struct Alarm<F: FnOnce(Fault)> {
    since: Instant,
    patience: Duration,
    action: Option<F>,
}

impl<F: FnOnce(Fault)> Alarm<F> {
    pub fn new(patience: Duration, action: F) -> Self {
        Self { since: Instant::now(), patience, action: Some(action) }
    }

    pub fn cancel(mut self) {
        self.action = None;
    }
}

impl<F: FnOnce(Fault)> Drop for Alarm<F> {
    fn drop(&mut self) {
        if let Some(action) = self.action.take()
            && self.since.elapsed() >= self.patience
        {
            action(Fault::Silent(self.since.elapsed()));
        }
    }
}
