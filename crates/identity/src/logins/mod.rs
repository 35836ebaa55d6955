//! The one login sequence, which every protocol shares.

mod diagnose;
mod first_binds;
mod login;
mod old_passwords;
mod owner;
mod password;
mod second_factor;
#[cfg(test)]
mod tests;
mod token;

use std::sync::Arc;
use std::time::Duration;

use crate::admission::Admission;
use crate::db::Db;
use crate::editor::AccountEditor;
use crate::keys::Keyring;
use crate::last_seen::LastSeen;
use crate::passwords::Passwords;
use crate::service_account::ServiceAccount;
use crate::throttle::Throttle;
use crate::tickets::Tickets;
use crate::tokens::Tokens;
use first_binds::FirstBinds;

pub use diagnose::LoginReport;
pub use login::{Accepted, Identifier, Secret};
pub(crate) use second_factor::Purpose;

pub struct Logins {
    db: Db,
    throttle: Arc<Throttle>,
    editor: Arc<AccountEditor>,
    admission: Arc<Admission>,
    tokens: Arc<Tokens>,
    service_account: Arc<ServiceAccount>,
    last_seen: Arc<LastSeen>,
    keys: Arc<Keyring>,
    passwords: Arc<Passwords>,
    tickets: Tickets,
    first_binds: FirstBinds,
    old_passwords: old_passwords::OldPasswords,
}

impl Logins {
    #[expect(clippy::too_many_arguments, reason = "they are all that this area may touch")]
    pub(crate) fn new(
        db: &Db,
        throttle: &Arc<Throttle>,
        editor: &Arc<AccountEditor>,
        admission: &Arc<Admission>,
        tokens: &Arc<Tokens>,
        service_account: &Arc<ServiceAccount>,
        last_seen: &Arc<LastSeen>,
        keys: &Arc<Keyring>,
        passwords: &Arc<Passwords>,
    ) -> Self {
        Self {
            db: db.clone(),
            throttle: throttle.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            tokens: tokens.clone(),
            service_account: service_account.clone(),
            last_seen: last_seen.clone(),
            keys: keys.clone(),
            passwords: passwords.clone(),
            tickets: Tickets::new(db, keys),
            first_binds: FirstBinds::default(),
            old_passwords: old_passwords::OldPasswords::default(),
        }
    }

    /// How long a login may wait for the directories, if there are any.
    pub fn directory_timeout(&self) -> Option<Duration> {
        self.admission.directories().timeout()
    }
}
