//! Makes, changes and removes accounts.

pub mod editor;
mod lifecycle;
mod removal;
mod search;
pub mod service_account;
mod sign_out;
mod update;

use std::sync::Arc;

use crate::accounts::editor::AccountEditor;
use crate::admission::Admission;
use crate::keys::Keyring;
use crate::logins::throttle::Throttle;
use crate::model::NamePattern;
use crate::passwords::Passwords;
use crate::sign_ups::codes::Codes;
use crate::storage::db::Db;

pub use lifecycle::NewAccount;
pub(crate) use lifecycle::check_profile;
pub(crate) use removal::Deleter;
pub use update::{Rename, Update};

pub struct Accounts {
    pub(crate) db: Db,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) editor: Arc<AccountEditor>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) codes: Arc<Codes>,
    pub(crate) keys: Arc<Keyring>,
    pub(crate) passwords: Arc<Passwords>,
    pub(crate) reserved_logins: Vec<NamePattern>,
}
