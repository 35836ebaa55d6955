//! Makes, changes and removes accounts.

mod lifecycle;
mod removal;
mod search;
mod second_factor;
mod sign_out;
mod update;

use std::sync::Arc;

use crate::admission::Admission;
use crate::codes::Codes;
use crate::db::Db;
use crate::editor::AccountEditor;
use crate::keys::Keyring;
use crate::model::NamePattern;
use crate::passwords::Passwords;
use crate::throttle::Throttle;

pub use lifecycle::NewAccount;
pub(crate) use lifecycle::check_profile;
pub(crate) use removal::Deleter;
pub use update::{Rename, Update};

pub struct Accounts {
    db: Db,
    throttle: Arc<Throttle>,
    editor: Arc<AccountEditor>,
    admission: Arc<Admission>,
    codes: Arc<Codes>,
    keys: Arc<Keyring>,
    passwords: Arc<Passwords>,
    reserved_logins: Vec<NamePattern>,
}

impl Accounts {
    #[expect(clippy::too_many_arguments, reason = "they are all that this area may touch")]
    pub(crate) fn new(
        db: &Db,
        throttle: &Arc<Throttle>,
        editor: &Arc<AccountEditor>,
        admission: &Arc<Admission>,
        codes: &Arc<Codes>,
        keys: &Arc<Keyring>,
        passwords: &Arc<Passwords>,
        reserved_logins: Vec<NamePattern>,
    ) -> Self {
        Self {
            db: db.clone(),
            throttle: throttle.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            codes: codes.clone(),
            keys: keys.clone(),
            passwords: passwords.clone(),
            reserved_logins,
        }
    }
}
