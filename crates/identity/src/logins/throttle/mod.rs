//! Slows guessing down, and bounds what a caller can cause.

mod failures;
mod quota;
mod settings;

use std::sync::Arc;

use crate::keys::Keyring;
use crate::storage::db::Db;
use crate::store::counters::Counters;
use failures::Gates;

pub use settings::ThrottleSettings;

pub struct Throttle {
    db: Db,
    keys: Arc<Keyring>,
    settings: ThrottleSettings,
    binds_without_search: bool,
    gates: Gates,
    local_counters: Counters,
}

impl Throttle {
    pub(crate) fn new(db: &Db, keys: &Arc<Keyring>, settings: ThrottleSettings, binds_without_search: bool) -> Self {
        Self {
            db: db.clone(),
            keys: keys.clone(),
            settings,
            binds_without_search,
            gates: Gates::default(),
            local_counters: Counters::default(),
        }
    }
}
