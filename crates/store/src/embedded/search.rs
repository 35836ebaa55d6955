//! Finds accounts by part of their text. For each block of neighbouring accounts, memory holds a Bloom filter of the
//! runs of one to three bytes in them, and a search reads only the blocks that may hold all of its own runs.
//!
//! Nothing is stored. A search makes the filters of what it has to read, which takes 16 bytes for each account.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chatauth_model::{Account, AccountId, SearchText, Unavailable};
use parking_lot::Mutex;
use uuid::Uuid;

use super::batch::Writes;
use super::layout::{self, Table, decode};
use crate::Found;

const BLOCK: usize = 64;
const BITS_LOG2: u32 = 13;
const LONGEST_STEP: Duration = Duration::from_millis(250);

/// The blocks by their last id. They do not overlap, and may leave gaps.
#[derive(Clone, Default)]
pub struct SearchIndex(Arc<Mutex<BTreeMap<u128, Block>>>);

struct Block {
    first: u128,
    filter: Box<[u8]>,
    /// How many saves have added to the filter since it was made.
    additions: usize,
}

impl Block {
    /// Whether the filter changed.
    fn add(&mut self, searched: &str) -> bool {
        let set = |changed, (byte, bit): (usize, u8)| {
            let is_new = self.filter[byte] & bit == 0;
            self.filter[byte] |= bit;
            changed || is_new
        };
        places(searched).fold(false, set)
    }

    fn may_hold(&self, wanted: &[(usize, u8)]) -> bool {
        wanted.iter().all(|&(byte, bit)| self.filter[byte] & bit != 0)
    }
}

/// The byte and the bit of each run in `text`.
fn places(text: &str) -> impl Iterator<Item = (usize, u8)> {
    (1..=3).flat_map(|length| text.as_bytes().windows(length)).map(|run| {
        let number = run.iter().fold(0, |number, &byte| number << 8 | u32::from(byte));
        let place = number.wrapping_mul(0x9E37_79B1) >> (32 - BITS_LOG2);
        (place as usize / 8, 1 << (place % 8))
    })
}

fn id(number: u128) -> AccountId {
    AccountId(Uuid::from_u128(number))
}

impl SearchIndex {
    /// The accounts that `writes` save, for [`Self::note`].
    pub fn saved_by(writes: &Writes) -> Vec<u128> {
        let saved = writes.iter().filter(|(key, value)| Table::Accounts.holds(key) && value.is_some());
        saved.filter_map(|(key, _)| key[1..].try_into().ok().map(u128::from_be_bytes)).collect()
    }

    /// Call this once the accounts are in `db`. A block that is made later reads them there.
    pub fn note(&self, db: &sled::Db, saved: &[u128]) {
        for &number in saved {
            let mut blocks = self.0.lock();
            let holder = blocks.range_mut(number..).next().filter(|(_, block)| block.first <= number);
            let Some((&last, block)) = holder else { continue };
            let account =
                db.get(layout::account(id(number))).ok().flatten().and_then(|row| decode::<Account>(&row).ok());
            let changed = account.map(|account| block.add(&SearchText::searched(&account)));
            block.additions += usize::from(changed == Some(true));
            if changed.is_none() || block.additions > BLOCK {
                blocks.remove(&last);
            }
        }
    }

    /// It blocks for a moment. Without `text`, it only makes the missing filters.
    pub fn search(
        &self,
        db: &sled::Db,
        text: Option<&SearchText>,
        after: Option<AccountId>,
        limit: usize,
    ) -> Result<Found, Unavailable> {
        let wanted: Option<Vec<_>> = text.map(|text| text.words().flat_map(places).collect());
        let (started, mut accounts) = (Instant::now(), Vec::new());
        let mut from = after.map_or(Some(0), |after| after.0.as_u128().checked_add(1));
        while let Some(first) = from {
            let (read, last) = self.step(db, first, wanted.as_deref())?;
            for account in read.into_iter().filter(|account| text.is_some_and(|text| text.matches(account))) {
                let next = Some(account.id);
                accounts.push(account);
                if accounts.len() >= limit {
                    return Ok(Found { accounts, next });
                }
            }
            from = last.checked_add(1);
            if from.is_some() && started.elapsed() > LONGEST_STEP {
                return Ok(Found { accounts, next: Some(id(last)) });
            }
        }
        Ok(Found { accounts, next: None })
    }

    /// Goes through one block from `first` on. Returns the accounts that may match, and the last id that it covered.
    fn step(
        &self,
        db: &sled::Db,
        first: u128,
        wanted: Option<&[(usize, u8)]>,
    ) -> Result<(Vec<Account>, u128), Unavailable> {
        let read = |last, most| -> Result<Vec<Account>, Unavailable> {
            let rows = db.range(layout::account(id(first))..=layout::account(id(last)));
            rows.values().take(most).map(|row| decode(&row?)).collect()
        };
        let mut blocks = self.0.lock();
        let gap_end = match blocks.range(first..).next() {
            Some((&last, block)) if block.first <= first => {
                let is_wanted = wanted.is_some_and(|wanted| block.may_hold(wanted));
                drop(blocks);
                return Ok((if is_wanted { read(last, usize::MAX)? } else { Vec::new() }, last));
            }
            Some((_, block)) => block.first - 1,
            None => u128::MAX,
        };
        // Under the lock, so that no save is noted between the reading and the block's arrival.
        let accounts = read(gap_end, BLOCK)?;
        let last = accounts.get(BLOCK - 1).map_or(gap_end, |last| last.id.0.as_u128());
        let mut block = Block { first, filter: vec![0; 1 << (BITS_LOG2 - 3)].into(), additions: 0 };
        for account in &accounts {
            block.add(&SearchText::searched(account));
        }
        blocks.insert(last, block);
        Ok((accounts, last))
    }
}

#[cfg(test)]
mod tests {
    use chatauth_model::Credential;
    use chatauth_model::time::Timestamp;

    use super::*;
    use crate::Store;
    use crate::embedded::EmbeddedStore;
    use crate::testing::login;

    #[tokio::test]
    async fn a_search_reads_few_accounts_even_if_they_came_after_the_filters() {
        let folder = tempfile::tempdir().unwrap();
        let store = EmbeddedStore::open(folder.path()).unwrap();
        store.prepare_search().await.unwrap();
        let name = |number: u32| format!("u{:08x}", number.wrapping_mul(2_654_435_761));
        let account = |number| Account::new(login(&name(number)), Credential::None, Timestamp::MAX).into();
        store.commit((0..2000).map(account).collect()).await.unwrap();
        store.prepare_search().await.unwrap();

        let wanted: Vec<_> = places(&name(1234)).collect();
        let (mut from, mut read) = (Some(0), 0);
        while let Some(first) = from {
            let (accounts, last) = store.search.step(&store.db, first, Some(&wanted)).unwrap();
            (from, read) = (last.checked_add(1), read + accounts.len());
        }
        assert!((1..=2 * BLOCK).contains(&read), "{read}");
    }
}
