//! A view of the store as it was at one moment. sled has none, so while a snapshot is open the
//! writer hands it the old value of each record that it has not read yet.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use parking_lot::Mutex;
use sled::IVec;

use super::batch::Writes;
use super::layout::{Table, decode};
use crate::Unavailable;
use crate::store::{Row, Snapshot};

const PAGE: usize = 500;
const MOST_OLD_VALUES: usize = 200_000;
const TABLES: [Table; 3] = [Table::Accounts, Table::Consumers, Table::Tokens];

#[derive(Default)]
struct Progress {
    /// Everything up to this key has been read.
    cursor: Vec<u8>,
    old_values: BTreeMap<Vec<u8>, Option<IVec>>,
    overrun: bool,
}

/// The snapshots that are open.
#[derive(Clone, Default)]
pub struct Snapshots(Arc<Mutex<Vec<Weak<Mutex<Progress>>>>>);

impl Snapshots {
    /// Call this on the writer's thread, so that no commit is half done.
    pub fn open(&self, db: sled::Db) -> EmbeddedSnapshot {
        let progress = Arc::default();
        self.0.lock().push(Arc::downgrade(&progress));
        EmbeddedSnapshot { db, progress }
    }

    /// Call this before `writes` are applied.
    pub fn preserve(&self, db: &sled::Db, writes: &Writes) -> sled::Result<()> {
        let mut open = self.0.lock();
        open.retain(|progress| progress.strong_count() > 0);
        for progress in open.iter().filter_map(Weak::upgrade) {
            let mut progress = progress.lock();
            for key in writes.keys().filter(|key| TABLES.iter().any(|table| table.holds(key))) {
                progress.overrun |= progress.old_values.len() >= MOST_OLD_VALUES;
                if !progress.overrun && *key > progress.cursor && !progress.old_values.contains_key(key) {
                    progress.old_values.insert(key.clone(), db.get(key)?);
                }
            }
        }
        Ok(())
    }
}

pub struct EmbeddedSnapshot {
    db: sled::Db,
    progress: Arc<Mutex<Progress>>,
}

#[async_trait]
impl Snapshot for EmbeddedSnapshot {
    async fn next(&mut self) -> Result<Vec<Row>, Unavailable> {
        let mut progress = self.progress.lock();
        if progress.overrun {
            return Err(Unavailable::new("too much changed while the snapshot was being read; try again"));
        }
        for table in TABLES {
            while progress.cursor < table.end() {
                let start = progress.cursor.clone().max(table.key(&[]));
                let present = self.db.range((Excluded(start), Excluded(table.end()))).take(PAGE);
                let mut page = present
                    .map(|pair| pair.map(|(key, value)| (key.to_vec(), Some(value))))
                    .collect::<Result<BTreeMap<_, _>, _>>()?;
                let end = page.keys().nth(PAGE - 1).cloned().unwrap_or_else(|| table.end());
                page.extend(progress.old_values.extract_if((Unbounded, Included(end.clone())), |_, _| true));
                progress.cursor = end;
                let rows = page.values().flatten().map(|value| match table {
                    Table::Accounts => decode(value).map(Row::Account),
                    Table::Consumers => decode(value).map(Row::Consumer),
                    _ => decode(value).map(Row::Token),
                });
                let rows = rows.collect::<Result<Vec<_>, _>>()?;
                if !rows.is_empty() {
                    return Ok(rows);
                }
            }
        }
        Ok(Vec::new())
    }
}
