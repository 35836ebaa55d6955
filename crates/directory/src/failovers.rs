//! Which server has answered sync, and since when.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const MOST_REMEMBERED: usize = 1000;

#[derive(Default)]
pub struct Failovers(Mutex<Servers>);

#[derive(Default)]
struct Servers {
    current: Option<SocketAddr>,
    /// Each with the time at which it was left, the latest first.
    past: VecDeque<(Instant, Option<SocketAddr>)>,
}

impl Failovers {
    /// Before our start, the first of `urls` is taken to have been in use.
    pub fn note(&self, server: Option<SocketAddr>, is_first_url: bool) {
        let Servers { current, past } = &mut *self.0.lock();
        let former = std::mem::replace(current, server);
        if former != server && (former.is_some() || !is_first_url) {
            past.push_front((Instant::now(), former));
            past.truncate(MOST_REMEMBERED);
        }
        // The server that we only supposed is known now.
        if let Some((_, supposed @ None)) = past.back_mut().filter(|_| is_first_url) {
            *supposed = server;
        }
    }

    pub fn current(&self) -> Option<SocketAddr> {
        self.0.lock().current
    }

    pub fn has_changed(&self, ago: Duration) -> bool {
        let Servers { current, past } = &*self.0.lock();
        past.iter().take_while(|(at, _)| at.elapsed() <= ago).last().is_some_and(|(_, former)| former != current)
    }
}
