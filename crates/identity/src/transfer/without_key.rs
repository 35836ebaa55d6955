//! The export of a store whose `secret_key` is lost. Password hashes do not depend on the key, so every
//! account is kept. What the key sealed is replaced by new random secrets, and so opens to none of the old.

use async_trait::async_trait;

use super::Export;
use crate::audit::{Event, Source};
use crate::keys::{self, Keyring, SecretKey};
use crate::model::{Consumer, Totp};
use crate::store::{RecordRow, Row, Snapshot, Store};
use crate::{AccountError, Unavailable};

impl Export {
    /// Changes nothing in the store. Second factors and consumers get new secrets. Tokens and sealed records
    /// are left out.
    pub async fn without_key(store: &dyn Store, source: &Source) -> Result<Self, AccountError> {
        let keys = Keyring::new(&SecretKey::generate()?)?;
        let event = Event::begin(source, "store.export", "everything that secret_key has not sealed");
        let rows = event.finish(store.snapshot().await.map_err(AccountError::from))?;
        let mut export = Self::of(Box::new(Resealed { rows, keys: keys.clone() }), keys);
        export.left_out = Some(0);
        Ok(export)
    }
}

struct Resealed {
    rows: Box<dyn Snapshot>,
    keys: Keyring,
}

impl Resealed {
    fn reseal(&self, row: Row) -> Result<Option<Row>, Unavailable> {
        Ok(match row {
            // Without its second factor, the account would open to the password alone.
            Row::Account(mut account) if account.totp.is_some() => {
                account.totp = Some(Totp::new(&self.keys, account.id, &keys::random()?)?);
                Some(Row::Account(account))
            }
            account @ Row::Account(_) => Some(account),
            Row::Consumer(mut consumer) => {
                consumer.secret = Consumer::new_secret(&self.keys, &consumer.key)?;
                Some(Row::Consumer(consumer))
            }
            Row::Token(_) => None,
        })
    }
}

#[async_trait]
impl Snapshot for Resealed {
    /// Tokens come last, so the first page of them ends the rows.
    async fn next(&mut self) -> Result<Vec<Row>, Unavailable> {
        self.rows.next().await?.into_iter().filter_map(|row| self.reseal(row).transpose()).collect()
    }

    async fn next_records(&mut self) -> Result<Vec<RecordRow>, Unavailable> {
        self.rows.next_records().await
    }
}
