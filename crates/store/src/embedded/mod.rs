//! The embedded store, on sled.
//!
//! Everything lives in one tree (see `layout`), so one batch makes a commit atomic. One thread makes
//! all writes (see `writer`), so a commit can check what it reads. Reads run on the caller's thread.

mod batch;
mod commit_mark;
mod disk;
mod folder;
mod layout;
mod migrations;
mod search;
mod snapshot;
mod writer;

use std::collections::HashMap;
use std::ops::Bound;
use std::path::Path;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use parking_lot::Mutex;

pub use folder::{OpenError, exists, secret_key};

use chatauth_model::keys::Digest;
use chatauth_model::time::Timestamp;
use chatauth_model::{
    Account, AccountId, AccountKey, Consumer, ConsumerKey, ConsumerName, Holder, SearchText, Token, Unavailable,
};

use super::{Change, Counter, Found, RecordChange, RecordRow, Snapshot, Store, StoreError, Ticket, Window, counters};
use layout::{Table, decode};
use writer::Writer;

pub struct EmbeddedStore {
    db: sled::Db,
    writer: Writer,
    counters: counters::Counters,
    snapshots: snapshot::Snapshots,
    search: search::SearchIndex,
    /// Each lease's holder and end. One process has the store, so none need outlive it.
    leases: Mutex<HashMap<String, (String, Instant)>>,
}

impl EmbeddedStore {
    /// Opens the store in `folder`, and makes it if there is none. One of an older format is migrated.
    pub fn open(folder: &Path) -> Result<Self, OpenError> {
        let (db, disk) = folder::open(folder)?;
        let (snapshots, search) = (snapshot::Snapshots::default(), search::SearchIndex::default());
        let writer = Writer::start(db.clone(), disk, snapshots.clone(), search.clone())
            .map_err(|error| OpenError::io(folder, error))?;
        Ok(Self { db, writer, counters: counters::Counters::default(), snapshots, search, leases: Mutex::default() })
    }

    /// Moves the leases' clock forward.
    #[doc(hidden)]
    pub fn age_leases(&self, span: Duration) {
        self.leases.lock().values_mut().for_each(|(_, end)| *end -= span);
    }

    fn page<T: serde::de::DeserializeOwned>(
        &self,
        table: Table,
        after: Option<Vec<u8>>,
        limit: usize,
    ) -> Result<Vec<T>, Unavailable> {
        let rows =
            self.db.range((Bound::Excluded(after.unwrap_or_else(|| table.key(&[]))), Bound::Excluded(table.end())));
        rows.values().take(limit).map(|value| decode(&value?)).collect()
    }

    async fn search_step(
        &self,
        text: Option<SearchText>,
        after: Option<AccountId>,
        limit: usize,
    ) -> Result<Found, Unavailable> {
        let (index, db) = (self.search.clone(), self.db.clone());
        let step = tokio::task::spawn_blocking(move || index.search(&db, text.as_ref(), after, limit));
        step.await.map_err(Unavailable::new)?
    }

    fn read<T: serde::de::DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>, Unavailable> {
        self.db.get(key)?.as_deref().map(decode).transpose()
    }

    fn read_account(&self, key: &AccountKey) -> Result<Option<Account>, Unavailable> {
        if let AccountKey::Id(id) = key {
            return self.read(&layout::account(*id));
        }
        let index = layout::index(key);
        let mut id = self.db.get(&index)?;
        while let Some(found) = &id {
            let account: Option<Account> = self.read(&Table::Accounts.key(&[found]))?;
            if account.as_ref().is_some_and(|account| account.keys().contains(key)) {
                return Ok(account);
            }
            // A commit came between the two reads.
            let again = self.db.get(&index)?;
            if again == id {
                return Err(Unavailable::new("an index of the embedded store disagrees with its account"));
            }
            id = again;
        }
        Ok(None)
    }
}

#[async_trait]
impl Store for EmbeddedStore {
    async fn account(&self, key: &AccountKey) -> Result<Option<Account>, Unavailable> {
        self.read_account(key)
    }

    async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable> {
        self.page(Table::Accounts, after.map(layout::account), limit)
    }

    async fn search(&self, text: &SearchText, after: Option<AccountId>, limit: usize) -> Result<Found, Unavailable> {
        self.search_step(Some(text.clone()), after, limit).await
    }

    async fn prepare_search(&self) -> Result<(), Unavailable> {
        let mut after = None;
        while let Some(next) = self.search_step(None, after, 1).await?.next {
            after = Some(next);
        }
        Ok(())
    }

    async fn token(&self, digest: &Digest) -> Result<Option<Token>, Unavailable> {
        self.read(&Table::Tokens.key(&[&digest.0]))
    }

    async fn tokens(&self, holder: &Holder, limit: usize) -> Result<Vec<Token>, Unavailable> {
        let mut tokens = Vec::new();
        for key in self.db.scan_prefix(layout::holder_prefix(holder)).keys().take(limit) {
            tokens.extend(self.read(&layout::follow(&key?, Table::Tokens))?);
        }
        Ok(tokens)
    }

    async fn ticket(&self, digest: &Digest) -> Result<Option<Ticket>, Unavailable> {
        self.read(&Table::Tickets.key(&[&digest.0]))
    }

    async fn consumer(&self, key: ConsumerKey<'_>) -> Result<Option<Consumer>, Unavailable> {
        match key {
            ConsumerKey::Name(name) => self.read(&layout::consumer(name)),
            ConsumerKey::Key(key) => {
                let Some(name) = self.db.get(layout::consumer_key(key))? else { return Ok(None) };
                Ok(self.read(&Table::Consumers.key(&[&name]))?.filter(|consumer: &Consumer| consumer.key == key))
            }
        }
    }

    async fn consumers(&self, after: Option<&ConsumerName>, limit: usize) -> Result<Vec<Consumer>, Unavailable> {
        self.page(Table::Consumers, after.map(layout::consumer), limit)
    }

    async fn counters(&self, keys: &[Digest], now: Timestamp) -> Result<Vec<Option<Counter>>, Unavailable> {
        Ok(self.counters.read(keys, now))
    }

    async fn count(&self, key: Digest, now: Timestamp, window: Window) -> Result<Counter, Unavailable> {
        Ok(self.counters.count(key, now, window))
    }

    async fn forget(&self, key: &Digest) -> Result<(), Unavailable> {
        self.counters.forget(key);
        Ok(())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, Unavailable> {
        let (snapshots, db) = (self.snapshots.clone(), self.db.clone());
        // A store that has failed no longer changes, and an export is then what an operator needs most.
        if self.writer.health().is_err() {
            return Ok(Box::new(snapshots.open(db)));
        }
        Ok(Box::new(self.writer.write(move |_| Ok::<_, Unavailable>(snapshots.open(db))).await?))
    }

    async fn key_fingerprint(&self) -> Result<Option<String>, Unavailable> {
        self.read(layout::KEY_FINGERPRINT)
    }

    async fn commit(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        self.commit_with(changes, Vec::new()).await
    }

    async fn commit_with(&self, changes: Vec<Change>, records: Vec<RecordChange>) -> Result<(), StoreError> {
        self.writer
            .write(move |batch| {
                changes.into_iter().try_for_each(|change| batch.apply(change))?;
                records.into_iter().try_for_each(|change| batch.apply_to_record(change))
            })
            .await
    }

    async fn record(&self, kind: &str, key: &str) -> Result<Option<RecordRow>, Unavailable> {
        self.read(&layout::record(kind, key))
    }

    async fn records(
        &self,
        kind: &str,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<RecordRow>, Unavailable> {
        let first = layout::record(kind, prefix);
        // No UTF-8 text holds this byte.
        let end = Bound::Excluded([&first[..], &[0xff]].concat());
        let start = match after.filter(|after| *after >= prefix) {
            Some(after) if !after.starts_with(prefix) => return Ok(Vec::new()),
            Some(after) => Bound::Excluded(layout::record(kind, after)),
            None => Bound::Included(first),
        };
        self.db.range((start, end)).values().take(limit).map(|value| decode(&value?)).collect()
    }

    async fn sweep_records(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        self.writer.write(move |batch| batch.sweep_records(before, limit)).await
    }

    async fn hold_lease(&self, name: &str, holder: &str, span: Duration) -> Result<bool, Unavailable> {
        let (mut leases, now) = (self.leases.lock(), Instant::now());
        let is_free = leases.get(name).is_none_or(|(other, end)| other == holder || *end <= now);
        if is_free {
            leases.insert(name.to_owned(), (holder.to_owned(), now + span));
        }
        Ok(is_free)
    }

    async fn sweep(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        self.counters.sweep(before);
        self.writer
            .write(move |batch| Ok(batch.sweep_tokens(before, limit)?.max(batch.sweep_tickets(before, limit)?)))
            .await
    }

    async fn sweep_tickets(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        self.writer.write(move |batch| batch.sweep_tickets(before, limit)).await
    }

    async fn check(&self) -> Result<(), Unavailable> {
        self.db.get(layout::KEY_FINGERPRINT)?;
        self.writer.health()?;
        // sled also writes when a read splits a page, so the writer need not be the first to find the disk full.
        self.db.flush_async().await.map(drop).map_err(|error| self.writer.fail(&error))
    }
}
