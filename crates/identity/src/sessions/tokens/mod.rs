//! Issues and checks tokens of every audience.

mod delegates;
mod devices;
mod issue;
mod session;

use std::sync::Arc;

use issue::Turns;

use crate::admission::Admission;
use crate::db::Db;
use crate::editor::AccountEditor;
use crate::keys::Keyring;

pub use devices::{NewDevice, SignedIn};
pub use issue::{Issued, TokenSettings};
pub use session::Session;

pub struct Tokens {
    db: Db,
    editor: Arc<AccountEditor>,
    admission: Arc<Admission>,
    keys: Arc<Keyring>,
    settings: TokenSettings,
    server_name: String,
    turns: Turns,
}

impl Tokens {
    pub(crate) fn new(
        db: &Db,
        editor: &Arc<AccountEditor>,
        admission: &Arc<Admission>,
        keys: &Arc<Keyring>,
        settings: TokenSettings,
        server_name: String,
    ) -> Self {
        Self {
            db: db.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            keys: keys.clone(),
            settings,
            server_name,
            turns: Turns::default(),
        }
    }
}
