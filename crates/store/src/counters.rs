//! Counters in memory, for one process. Counting causes no disk write, and a restart forgets them.

use std::collections::HashMap;

use chatauth_model::keys::Digest;
use chatauth_model::time::Timestamp;
use parking_lot::Mutex;

use crate::{Counter, Window};

const CAPACITY: usize = 100_000;

#[derive(Default)]
pub struct Counters(Mutex<HashMap<Digest, Counter>>);

impl Counters {
    pub fn read(&self, keys: &[Digest], now: Timestamp) -> Vec<Option<Counter>> {
        let counters = self.0.lock();
        keys.iter().map(|key| counters.get(key).copied().filter(|counter| now < counter.expires_at)).collect()
    }

    pub fn count(&self, key: Digest, now: Timestamp, window: Window) -> Counter {
        let mut counters = self.0.lock();
        if counters.len() >= CAPACITY && !counters.contains_key(&key) {
            make_room(&mut counters, now);
        }
        let earlier = counters.get(&key).filter(|counter| now < counter.expires_at);
        let counter = Counter {
            count: earlier.map_or(0, |earlier| earlier.count).saturating_add(1),
            last_at: now,
            expires_at: match window {
                Window::FromFirst(span) => earlier.map_or(now.plus(span), |earlier| earlier.expires_at),
                Window::FromLast(span) => now.plus(span),
            },
        };
        counters.insert(key, counter);
        counter
    }

    pub fn forget(&self, key: &Digest) {
        self.0.lock().remove(key);
    }

    pub fn sweep(&self, before: Timestamp) {
        self.0.lock().retain(|_, counter| counter.expires_at >= before);
    }
}

/// Drops the tenth that matters least, so that a flood of made-up logins cannot push a lock out.
fn make_room(counters: &mut HashMap<Digest, Counter>, now: Timestamp) {
    let mut ranked: Vec<_> = counters
        .iter()
        .map(|(key, counter)| (now < counter.expires_at, counter.count, counter.last_at, *key))
        .collect();
    for (.., key) in ranked.select_nth_unstable(CAPACITY / 10).0 {
        counters.remove(key);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_flood_neither_grows_the_table_nor_pushes_out_a_lock() {
        let (counters, locked) = (Counters::default(), Digest([0xFF; 32]));
        let count = |key, millis| {
            counters.count(key, Timestamp::from_millis(millis), Window::FromLast(Duration::from_hours(1)))
        };
        for _ in 0..5 {
            count(locked, 0);
        }
        for number in 0..CAPACITY as u64 + 20_000 {
            count(Digest::of(&number.to_le_bytes()), 1 + number);
        }
        assert!(counters.0.lock().len() <= CAPACITY);
        assert_eq!(count(locked, 200_000).count, 6);
    }
}
