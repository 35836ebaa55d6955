//! Decides whether an account may be used now, here and by its directory.

mod conflicts;
mod directory;
mod second_factor;

use std::sync::Arc;

use directory::Rechecked;

use crate::db::Db;
use crate::directory::Directories;
use crate::tickets::Tickets;

pub use directory::PreferredSource;
pub(crate) use second_factor::SecondFactorRule;
pub use second_factor::SecondFactorSettings;

pub struct Admission {
    db: Db,
    tickets: Arc<Tickets>,
    directories: Directories,
    local_accounts: bool,
    rechecked: Rechecked,
    second_factor: SecondFactorRule,
}

impl Admission {
    pub(crate) fn new(
        db: &Db,
        tickets: &Arc<Tickets>,
        directories: Directories,
        local_accounts: bool,
        second_factor: SecondFactorRule,
    ) -> Self {
        Self {
            db: db.clone(),
            tickets: tickets.clone(),
            directories,
            local_accounts,
            rechecked: Rechecked::default(),
            second_factor,
        }
    }
}
