//! Asking the next server while still waiting for the first. So a slow one is never cut off, and a dead one costs
//! only its head start.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep_until};

use super::fault::Fault;

/// A `timeout` beyond this is meant for a person who confirms a bind, not for a server.
pub const SERVERS_TIME: Duration = Duration::from_secs(7);

/// The waits that follow from `timeout`.
#[derive(Clone, Copy)]
pub struct Pace {
    /// How long a server gets when no login's deadline applies.
    pub limit: Duration,
    /// How long to wait before also asking the next server is a multiple of this. Within six, all have been asked.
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
    let (mut running, mut faults) = (FuturesUnordered::new(), Vec::new());
    let mut next_due = Instant::now() + head_start;
    for place in 0..count {
        let work = attempt(place);
        running.push(async move { (place, work.await) });
        let is_last = place + 1 == count;
        loop {
            let ended = tokio::select! {
                biased;
                ended = running.next() => ended,
                () = sleep_until(next_due), if !is_last => None,
            };
            match ended {
                Some((place, Ok(value))) => return Ok((place, value)),
                Some((place, Err(fault))) => faults.push((place, fault)),
                None => break,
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

pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    tokio::time::timeout(limit, work).await.unwrap_or(Err(Fault::Silent(limit)))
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
