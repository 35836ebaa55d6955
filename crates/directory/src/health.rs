//! Whether a server is worth asking first.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::fault::Fault;

/// How long a failed server is left alone before it is probed again.
const REST: Duration = Duration::from_secs(10);

/// A server's health. The best comes first, and is asked first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Up,
    /// It was slow, or failed a request. That may say more about the request than about the server.
    PassedOver,
    /// It could not be reached, or failed a probe.
    Down,
}

pub struct Health {
    url: String,
    /// With the time of the next probe, unless the server is up.
    state: Mutex<(State, Instant)>,
    /// The last user whose bind got an answer that was no verdict.
    declined: Mutex<Option<(String, Instant)>>,
}

impl Health {
    pub fn new(url: &str) -> Self {
        Self { url: url.to_owned(), state: Mutex::new((State::Up, Instant::now())), declined: Mutex::default() }
    }

    pub fn state(&self) -> State {
        self.state.lock().0
    }

    pub fn mark_up(&self) {
        if self.set(State::Up) != State::Up {
            tracing::info!(url = self.url, "a directory server is back");
        }
    }

    pub fn mark_slow(&self) {
        self.set(State::PassedOver);
    }

    pub fn mark_down(&self, fault: &Fault) {
        if self.set(State::Down) != State::Down {
            tracing::warn!(url = self.url, cause = fault.to_string(), "a directory server is down");
        }
    }

    /// True if the server was up until now.
    pub fn pass_over(&self, fault: &Fault) -> bool {
        let mut state = self.state.lock();
        if state.0 != State::Up {
            return false;
        }
        *state = (State::PassedOver, Instant::now() + REST);
        drop(state);
        tracing::warn!(url = self.url, cause = fault.to_string(), "a directory server is asked last for now");
        true
    }

    /// Notes an answer to a bind that was no verdict. True if another user has just had one too.
    pub fn declines_others_too(&self, dn: &str) -> bool {
        let earlier = self.declined.lock().replace((dn.to_owned(), Instant::now()));
        earlier.is_some_and(|(other, time)| other != dn && time.elapsed() < REST)
    }

    /// True for one caller once a failed server has had its rest.
    pub fn take_probe(&self) -> bool {
        let mut state = self.state.lock();
        let is_due = state.0 != State::Up && state.1 <= Instant::now();
        if is_due {
            state.1 = Instant::now() + REST;
        }
        is_due
    }

    /// Returns the state before.
    fn set(&self, new: State) -> State {
        std::mem::replace(&mut *self.state.lock(), (new, Instant::now() + REST)).0
    }
}
