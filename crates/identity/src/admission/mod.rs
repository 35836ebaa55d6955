//! Decides whether an account may be used now, here and by its directory.

mod conflicts;
mod directory;
mod entry_changes;
mod second_factor;

use std::sync::Arc;

use directory::Rechecked;
use entry_changes::Unsaved;

use crate::db::Db;
use crate::directory::Directories;
use crate::editor::AccountEditor;
use crate::records::Records;
use crate::tickets::Tickets;

pub use directory::PreferredSource;
pub use entry_changes::{EntryChange, KnownPassword};
pub(crate) use second_factor::SecondFactorRule;
pub use second_factor::SecondFactorSettings;

pub struct Admission {
    db: Db,
    tickets: Arc<Tickets>,
    records: Arc<Records>,
    editor: Arc<AccountEditor>,
    directories: Directories,
    local_accounts: bool,
    rechecked: Rechecked,
    unsaved: Unsaved,
    second_factor: SecondFactorRule,
}

impl Admission {
    pub(crate) fn new(
        db: &Db,
        tickets: &Arc<Tickets>,
        records: &Arc<Records>,
        editor: &Arc<AccountEditor>,
        directories: Directories,
        local_accounts: bool,
        second_factor: SecondFactorRule,
    ) -> Self {
        Self {
            db: db.clone(),
            tickets: tickets.clone(),
            records: records.clone(),
            editor: editor.clone(),
            directories,
            local_accounts,
            rechecked: Rechecked::default(),
            unsaved: Unsaved::default(),
            second_factor,
        }
    }
}
