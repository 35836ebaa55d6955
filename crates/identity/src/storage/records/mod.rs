//! Records that a feature declares itself. It implements [`Record`] for a type in its own folder, and both stores,
//! the sweep, export and import then handle that type.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub use crate::store::RecordChange;

use crate::Unavailable;
use crate::keys::Keyring;
use crate::model::{Account, AccountId};
use crate::storage::db::{Db, OnTaken};
use crate::store::{Expected, RecordRow, StoreError};
use crate::time::Timestamp;

const PAGE: usize = 1000;

/// One kind of record. Each record of a kind has a key of its own: one line of at most 512 bytes.
pub trait Record: Serialize + DeserializeOwned {
    /// Such as `sync.room`. It is stored, so it never changes.
    const KIND: &str;
    /// Raise it when the type no longer reads what earlier versions wrote, and add to [`Self::upgrade`].
    const VERSION: u32 = 1;
    /// Whether the content is encrypted under `secret_key`. The key never is.
    const SEALED: bool = false;
    /// Whether an export holds it. If so, its JSON may take at most 120 KiB.
    const EXPORTED: bool = true;

    /// Reads what an earlier `version` wrote.
    fn upgrade(_version: u32, _content: Value) -> Option<Self> {
        None
    }

    /// From then on it reads as absent, and is swept.
    fn expires_at(&self) -> Option<Timestamp> {
        None
    }

    /// The account with which it is deleted.
    fn owner(&self) -> Option<AccountId> {
        None
    }
}

/// What was read under a key. A change that is made from it commits only if nobody has written there since.
#[derive(Debug, Clone)]
pub struct Stored<R> {
    pub key: String,
    /// `None` if there is no record, or it has expired.
    pub value: Option<R>,
    revision: Option<u64>,
}

pub struct Records {
    db: Db,
    keys: Arc<Keyring>,
}

impl Records {
    pub(crate) fn new(db: &Db, keys: &Arc<Keyring>) -> Self {
        Self { db: db.clone(), keys: keys.clone() }
    }

    pub async fn get<R: Record>(&self, key: &str) -> Result<Stored<R>, Unavailable> {
        match self.db.record(R::KIND, RecordRow::checked_key(key)?).await? {
            Some(row) => self.read(row),
            None => Ok(Stored { key: key.to_owned(), value: None, revision: None }),
        }
    }

    /// Up to `limit` of those whose keys begin with `prefix`, in the byte order of their keys, starting behind
    /// `after`. Fewer than `limit` means that there are no more. One that has expired is listed until it is swept.
    pub async fn list<R: Record>(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Stored<R>>, Unavailable> {
        let rows = self
            .db
            .records(R::KIND, RecordRow::checked_key(prefix)?, after.map(RecordRow::checked_key).transpose()?, limit)
            .await?;
        rows.into_iter().map(|row| self.read(row)).collect()
    }

    /// Hands over the key and value of each that begins with `prefix` and has not expired, a page in memory at a time.
    pub async fn each<R: Record>(&self, prefix: &str, mut take: impl FnMut(String, R)) -> Result<(), Unavailable> {
        let mut after = None;
        loop {
            let page = self.list::<R>(prefix, after.as_deref(), PAGE).await?;
            after = page.get(PAGE - 1).map(|last| last.key.clone());
            page.into_iter().filter_map(|stored| Some((stored.key, stored.value?))).for_each(|(key, it)| take(key, it));
            if after.is_none() {
                return Ok(());
            }
            // The embedded store never makes us wait.
            tokio::task::yield_now().await;
        }
    }

    /// The change that puts `value` in place of what was read.
    pub fn replace<R: Record>(&self, stored: &Stored<R>, value: &R) -> Result<RecordChange, Unavailable> {
        self.write(&stored.key, value, stored.revision.map_or(Expected::Nothing, Expected::Revision))
    }

    /// The change that removes what was read, if anything was.
    pub fn remove<R: Record>(&self, stored: &Stored<R>) -> Option<RecordChange> {
        Some(RecordChange::Delete { kind: R::KIND, key: stored.key.clone(), revision: Some(stored.revision?) })
    }

    /// The change that puts `value` under `key`, whatever is there.
    pub fn put<R: Record>(&self, key: &str, value: &R) -> Result<RecordChange, Unavailable> {
        self.write(key, value, Expected::Anything)
    }

    /// The change that removes whatever is under `key`.
    pub fn delete<R: Record>(&self, key: &str) -> Result<RecordChange, Unavailable> {
        Ok(RecordChange::Delete { kind: R::KIND, key: RecordRow::checked_key(key)?.to_owned(), revision: None })
    }

    /// All or nothing. [`crate::Accounts::edit_with_records`] saves an account in the same commit.
    pub async fn commit(&self, changes: Vec<RecordChange>) -> Result<(), StoreError> {
        if changes.is_empty() { Ok(()) } else { self.db.commit_with(Vec::new(), changes).await }
    }

    /// Commits the changes that `plan` names, and returns its result. If someone else changed a record that the plan
    /// read, it plans again.
    pub async fn commit_planned<T, E, F>(&self, plan: impl Fn() -> F) -> Result<T, E>
    where
        E: From<StoreError>,
        F: Future<Output = Result<(Vec<RecordChange>, T), E>>,
    {
        let plan = || async { plan().await.map(|(records, result)| (Vec::new(), records, result)) };
        self.db.commit_planned_with(OnTaken::Fail, plan).await
    }

    /// From now on, each commit of this process that makes, saves or deletes an account also makes the changes that
    /// `watcher` names. It gets the account as it was and as it will be, and must not wait.
    pub fn watch_accounts(
        self: &Arc<Self>,
        watcher: impl Fn(&Self, Option<&Account>, Option<&Account>) -> Result<Vec<RecordChange>, Unavailable>
        + Send
        + Sync
        + 'static,
    ) {
        // The watcher is kept beside the store, which a strong reference would then never let close.
        let records = Arc::downgrade(self);
        self.db.watch_accounts(Box::new(move |before, after| {
            records.upgrade().map_or(Ok(Vec::new()), |records| watcher(&records, before, after))
        }));
    }

    fn read<R: Record>(&self, row: RecordRow) -> Result<Stored<R>, Unavailable> {
        let is_live = row.expires_at.is_none_or(|end| self.db.now() < end);
        let value = is_live.then(|| decode(&row, &row.json(&self.keys)?)).transpose()?;
        Ok(Stored { key: row.key, value, revision: Some(row.revision) })
    }

    fn write<R: Record>(&self, key: &str, value: &R, expected: Expected) -> Result<RecordChange, Unavailable> {
        let row = RecordRow {
            kind: R::KIND.to_owned(),
            key: key.to_owned(),
            revision: 0,
            version: R::VERSION,
            content: serde_json::to_string(value).map_err(Unavailable::new)?,
            sealed: R::SEALED,
            exported: R::EXPORTED,
            owner: value.owner(),
            expires_at: value.expires_at(),
        };
        Ok(RecordChange::Put(Box::new(row.ready_to_store(&self.keys)?), expected))
    }
}

/// serde's own message could quote a secret.
fn decode<R: Record>(row: &RecordRow, json: &str) -> Result<R, Unavailable> {
    let (kind, version) = (&row.kind, row.version);
    if version > R::VERSION {
        return Err(Unavailable::new(format_args!(
            "a record of the kind {kind} has version {version}, from a newer chatauth; run the newer version"
        )));
    }
    let value = if version == R::VERSION {
        serde_json::from_str(json).ok()
    } else {
        serde_json::from_str(json).ok().and_then(|content| R::upgrade(version, content))
    };
    value.ok_or_else(|| Unavailable::new(format_args!("a record of the kind {kind} is damaged")))
}
