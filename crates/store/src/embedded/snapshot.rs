//! A view of the store as it was at one moment. sled has none, so while a snapshot is open the
//! writer hands it the old value of each record that it has not read yet.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use chatauth_model::Unavailable;
use parking_lot::Mutex;
use sled::IVec;

use super::batch::Writes;
use super::layout::{Table, decode};
use crate::{RecordRow, Row, Snapshot};

const PAGE: usize = 500;
const MOST_OLD_VALUES: usize = 200_000;

/// One reading of some tables.
#[derive(Default)]
struct Progress {
    /// In the order of their keys.
    tables: &'static [Table],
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
        let begin = |tables: &'static [Table]| {
            let progress = Arc::new(Mutex::new(Progress { tables, ..Progress::default() }));
            self.0.lock().push(Arc::downgrade(&progress));
            progress
        };
        let rows = begin(&[Table::Accounts, Table::Consumers, Table::Tokens]);
        EmbeddedSnapshot { db, rows, records: begin(&[Table::Records]) }
    }

    /// Call this before `writes` are applied.
    pub fn preserve(&self, db: &sled::Db, writes: &Writes) -> sled::Result<()> {
        let mut open = self.0.lock();
        open.retain(|progress| progress.strong_count() > 0);
        for progress in open.iter().filter_map(Weak::upgrade) {
            let mut progress = progress.lock();
            let tables = progress.tables;
            for key in writes.keys().filter(|key| tables.iter().any(|table| table.holds(key))) {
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
    rows: Arc<Mutex<Progress>>,
    records: Arc<Mutex<Progress>>,
}

#[async_trait]
impl Snapshot for EmbeddedSnapshot {
    async fn next(&mut self) -> Result<Vec<Row>, Unavailable> {
        let Some((table, values)) = self.rows.lock().next_page(&self.db)? else { return Ok(Vec::new()) };
        let rows = values.iter().map(|value| match table {
            Table::Accounts => decode(value).map(Row::Account),
            Table::Consumers => decode(value).map(Row::Consumer),
            _ => decode(value).map(Row::Token),
        });
        rows.collect()
    }

    async fn next_records(&mut self) -> Result<Vec<RecordRow>, Unavailable> {
        loop {
            let Some((_, values)) = self.records.lock().next_page(&self.db)? else { return Ok(Vec::new()) };
            let mut records = values.iter().map(|value| decode(value)).collect::<Result<Vec<RecordRow>, _>>()?;
            records.retain(|record| record.exported);
            if !records.is_empty() {
                return Ok(records);
            }
            tokio::task::yield_now().await;
        }
    }
}

impl Progress {
    /// At least one more value, all of one table. `None` at the end.
    fn next_page(&mut self, db: &sled::Db) -> Result<Option<(Table, Vec<IVec>)>, Unavailable> {
        if self.overrun {
            return Err(Unavailable::new("too much changed while the snapshot was being read; try again"));
        }
        for &table in self.tables {
            while self.cursor < table.end() {
                let start = self.cursor.clone().max(table.key(&[]));
                let present = db.range((Excluded(start), Excluded(table.end()))).take(PAGE);
                let mut page = present
                    .map(|pair| pair.map(|(key, value)| (key.to_vec(), Some(value))))
                    .collect::<Result<BTreeMap<_, _>, _>>()?;
                let end = page.keys().nth(PAGE - 1).cloned().unwrap_or_else(|| table.end());
                page.extend(self.old_values.extract_if((Unbounded, Included(end.clone())), |_, _| true));
                self.cursor = end;
                let values: Vec<IVec> = page.into_values().flatten().collect();
                if !values.is_empty() {
                    return Ok(Some((table, values)));
                }
            }
        }
        Ok(None)
    }
}
