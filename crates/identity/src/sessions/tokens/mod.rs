//! Issues and checks tokens of every audience.

mod delegates;
mod devices;
mod issue;
mod session;

use std::sync::Arc;

use crate::accounts::editor::AccountEditor;
use crate::admission::Admission;
use crate::keys::Keyring;
use crate::storage::db::Db;
use issue::Turns;

pub use devices::{NewDevice, SignedIn};
pub use issue::{Issued, TokenSettings};
pub use session::Session;

pub struct Tokens {
    pub(crate) db: Db,
    pub(crate) editor: Arc<AccountEditor>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) keys: Arc<Keyring>,
    pub(crate) settings: TokenSettings,
    pub(crate) server_name: String,
    pub(crate) turns: Turns,
}
