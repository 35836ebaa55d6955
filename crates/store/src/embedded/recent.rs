//! Spares a login some reads of sled. Nothing here can be out of date: a record is reused only until the next
//! commit, and a hint is only where to look first.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::model::{AccountId, AccountKey};

const SLOTS: u64 = 256;
/// This many fill a table of 6.5 MiB.
const MOST_HINTS: usize = 220_000;

/// Moves on as a commit begins and as it ends, so it is odd while one is being applied.
#[derive(Clone, Default)]
pub struct Generation(Arc<AtomicU64>);

impl Generation {
    pub fn changing<T>(&self, commit: impl FnOnce() -> T) -> T {
        self.0.fetch_add(1, Ordering::SeqCst);
        let outcome = commit();
        self.0.fetch_add(1, Ordering::SeqCst);
        outcome
    }
}

type Slot<K, V> = Mutex<Option<Box<(u64, K, V)>>>;

/// The records that were read last, decoded. A login reads its account before and after the password is checked, and
/// a chat server shows the same key with each request.
pub struct Recent<K, V> {
    generation: Generation,
    hasher: RandomState,
    slots: Vec<Slot<K, V>>,
}

impl<K: Hash + Eq + Clone, V: Clone> Recent<K, V> {
    pub fn new(generation: &Generation) -> Self {
        let slots = (0..SLOTS).map(|_| Mutex::default()).collect();
        Self { generation: generation.clone(), hasher: RandomState::new(), slots }
    }

    pub fn or_read<E>(&self, key: &K, read: impl FnOnce() -> Result<Option<V>, E>) -> Result<Option<V>, E> {
        // Taken before the read: if a commit overlaps that, what is kept below never counts.
        let now = self.generation.0.load(Ordering::SeqCst);
        let slot = &self.slots[usize::try_from(self.hasher.hash_one(key) % SLOTS).unwrap_or_default()];
        if let Some((_, _, value)) = slot.lock().as_deref().filter(|(then, kept, _)| *then == now && kept == key) {
            return Ok(Some(value.clone()));
        }
        let found = read()?;
        if let Some(value) = found.as_ref().filter(|_| now.is_multiple_of(2)) {
            let kept = Box::new((now, key.clone(), value.clone()));
            *slot.lock() = Some(kept);
        }
        Ok(found)
    }
}

/// The account that each key led to last. In a large store this saves reading a page of the index from the disk.
#[derive(Default)]
pub struct Hints {
    hasher: RandomState,
    ids: Mutex<HashMap<u64, AccountId>>,
}

impl Hints {
    pub fn get(&self, key: &AccountKey) -> Option<AccountId> {
        let hash = self.hasher.hash_one(key);
        self.ids.lock().get(&hash).copied()
    }

    pub fn note(&self, key: &AccountKey, id: AccountId) {
        let (hash, mut ids) = (self.hasher.hash_one(key), self.ids.lock());
        if ids.len() >= MOST_HINTS {
            ids.clear();
        }
        ids.insert(hash, id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_reused_only_if_no_commit_has_begun_since_it_was_read() {
        let generation = Generation::default();
        let recent = Recent::new(&generation);
        let get = |stored: u8| recent.or_read(&"key", || Ok::<_, ()>(Some(stored))).unwrap().unwrap();
        assert_eq!([get(1), get(2)], [1, 1]);
        assert_eq!(generation.changing(|| [get(2), get(3)]), [2, 3]);
        assert_eq!([get(4), get(5)], [4, 4]);

        generation.changing(|| ());
        let overtaken = recent.or_read(&"key", || generation.changing(|| Ok::<_, ()>(Some(6))));
        assert_eq!([overtaken.unwrap().unwrap(), get(7)], [6, 7]);
    }
}
