//! Moving records out of a store and into one.
//!
//! An import is two passes over a file, in batches that share no state here: one that checks and one
//! that applies. What must be remembered between batches is in a [`Ledger`], which the sender keeps.

mod export;
mod feature_record;
mod import;
mod item;
mod ledger;
mod record;
mod without_key;

pub use export::{Counts, End, Export, Header, LastLine, Totals};
pub use feature_record::{FeatureRecord, RecordLine};
pub use import::{Pass, Verdict};
#[doc(hidden)]
pub use item::Passwordless;
pub use item::{ImportItem, Item, Newcomer, NewcomerSecret};
pub use ledger::Ledger;
pub use record::Record;

use std::sync::Arc;

use crate::admission::Admission;
use crate::keys::Keyring;
use crate::passwords::Passwords;
use crate::storage::db::Db;

/// Exports the store, and imports into it.
pub struct Transfer {
    db: Db,
    admission: Arc<Admission>,
    keys: Arc<Keyring>,
    passwords: Arc<Passwords>,
}

impl Transfer {
    pub(crate) fn new(db: &Db, admission: &Arc<Admission>, keys: &Arc<Keyring>, passwords: &Arc<Passwords>) -> Self {
        Self { db: db.clone(), admission: admission.clone(), keys: keys.clone(), passwords: passwords.clone() }
    }
}
