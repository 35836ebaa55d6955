//! Decides whether an account may be used now, here and by its directory.

mod conflicts;
mod directory;

use std::sync::Arc;

use directory::Rechecked;

use crate::db::Db;
use crate::directory::Directories;
use crate::tickets::Tickets;

pub use directory::PreferredSource;

pub struct Admission {
    db: Db,
    tickets: Arc<Tickets>,
    directories: Directories,
    local_accounts: bool,
    rechecked: Rechecked,
}

impl Admission {
    pub(crate) fn new(db: &Db, tickets: &Arc<Tickets>, directories: Directories, local_accounts: bool) -> Self {
        Self { db: db.clone(), tickets: tickets.clone(), directories, local_accounts, rechecked: Rechecked::default() }
    }
}
