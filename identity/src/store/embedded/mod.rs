//! The embedded store, on sled.
//!
//! Everything lives in one tree (see `layout`), so one batch makes a commit atomic. One thread makes
//! all writes (see `writer`), so a commit can check what it reads. Reads run on the caller's thread.

mod batch;
mod disk;
mod folder;
mod layout;
mod writer;

use std::ops::Bound;
use std::path::Path;

use async_trait::async_trait;

pub use folder::{OpenError, secret_key};

use super::{Change, Store, StoreError};
use crate::Unavailable;
use crate::keys::Digest;
use crate::model::{Account, AccountId, AccountKey, Holder, Token};
use crate::time::Timestamp;
use layout::{Table, decode};
use writer::Writer;

pub struct EmbeddedStore {
    db: sled::Db,
    writer: Writer,
}

impl From<sled::Error> for Unavailable {
    fn from(error: sled::Error) -> Self {
        Self::new(format_args!("the embedded store failed: {error}"))
    }
}

impl EmbeddedStore {
    /// Opens the store in `folder`, and makes it if there is none.
    pub fn open(folder: &Path) -> Result<Self, OpenError> {
        let (db, disk) = folder::open(folder)?;
        let writer = Writer::start(db.clone(), disk).map_err(|error| OpenError::io(folder, error))?;
        Ok(Self { db, writer })
    }

    fn read<T: serde::de::DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>, Unavailable> {
        self.db.get(key)?.as_deref().map(decode).transpose()
    }
}

#[async_trait]
impl Store for EmbeddedStore {
    async fn account(&self, key: &AccountKey) -> Result<Option<Account>, Unavailable> {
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

    async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable> {
        let start = after.map_or_else(|| Table::Accounts.key(&[]), layout::account);
        let rows = self.db.range((Bound::Excluded(start), Bound::Excluded(Table::Accounts.end())));
        rows.values().take(limit).map(|value| decode(&value?)).collect()
    }

    async fn token(&self, digest: &Digest) -> Result<Option<Token>, Unavailable> {
        self.read(&Table::Tokens.key(&[&digest.0]))
    }

    async fn tokens(&self, holder: &Holder, limit: usize) -> Result<Vec<Token>, Unavailable> {
        let mut tokens = Vec::new();
        for key in self.db.scan_prefix(layout::holder_prefix(holder)).keys().take(limit) {
            tokens.extend(self.read(&layout::token_of_pointer(&key?))?);
        }
        Ok(tokens)
    }

    async fn key_fingerprint(&self) -> Result<Option<String>, Unavailable> {
        self.read(layout::KEY_FINGERPRINT)
    }

    async fn commit(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        self.writer.write(move |batch| changes.into_iter().try_for_each(|change| batch.apply(change))).await
    }

    async fn sweep(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        self.writer.write(move |batch| batch.sweep(before, limit)).await
    }

    async fn check(&self) -> Result<(), Unavailable> {
        self.db.get(layout::KEY_FINGERPRINT)?;
        self.writer.health()
    }
}
