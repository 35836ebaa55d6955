//! As shipped, Active Directory goes on taking a replaced password for up to an hour, so a thief whom the change has
//! signed out could log in again. We refuse the password that this process last saw before the change.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;

use super::Logins;
use crate::LoginError;
use crate::directory::Person;
use crate::passwords::Password;
use crate::time::Timestamp;

/// With five minutes for the two clocks to differ.
const GRACE: Duration = Duration::from_mins(65);
const MOST_PEOPLE: usize = 200_000;

/// By a keyed hash of the entry's id. It is never stored.
#[derive(Default)]
pub(crate) struct OldPasswords(Mutex<HashMap<u64, Passwords>>);

/// Each is the start of a keyed hash.
#[derive(Default)]
struct Passwords {
    version: u32,
    current: Option<u32>,
    former: Option<(u32, Timestamp)>,
}

impl Logins {
    /// For a password that the directory has accepted.
    pub(super) fn refuse_old_password(&self, person: &Person, password: &Password) -> Result<(), LoginError> {
        let Some(version) = person.password.version else { return Ok(()) };
        let (entry, now) = (person.link.entry.as_str(), self.db.now());
        let digest = |text: &str| self.keys.digest("old password", text.as_bytes()).0;
        let key = u64::from_le_bytes(digest(entry).first_chunk().copied().unwrap_or_default());
        let typed = digest(&format!("{entry} {}", password.expose()));
        let typed = u32::from_le_bytes(typed.first_chunk().copied().unwrap_or_default());
        let mut people = self.old_passwords.0.lock();
        if people.len() >= MOST_PEOPLE && !people.contains_key(&key) {
            return Ok(());
        }
        let known = people.entry(key).or_default();
        if version > known.version {
            let until = person.password.set_at.unwrap_or(now).plus(GRACE);
            *known = Passwords { version, current: None, former: known.current.map(|former| (former, until)) };
        }
        if known.former.is_some_and(|(former, until)| former == typed && now < until) {
            return Err(LoginError::WrongPassword);
        }
        known.current = Some(typed);
        Ok(())
    }
}
