//! As shipped, Active Directory goes on taking a replaced password for up to an hour, so a thief whom the change has
//! signed out could log in again. But a password may also have been set to what it was. So the old one is refused only
//! once another has been accepted, and the sessions that it has begun meanwhile end then.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;

use super::Logins;
use crate::LoginError;
use crate::accounts::editor::{Proof, Revokes, Terms};
use crate::admission::Admission;
use crate::directory::{CLOCK_SKEW, Person};
use crate::model::Account;
use crate::passwords::Password;
use crate::sessions::cut_offs::Cause;
use crate::time::Timestamp;

const GRACE: Duration = Duration::from_hours(1).saturating_add(CLOCK_SKEW);
const MOST_PEOPLE: usize = 200_000;

/// By a keyed hash of the entry's id. It is never stored.
#[derive(Default)]
pub(crate) struct OldPasswords(Mutex<HashMap<u64, Passwords>>);

/// A password is known by the start of a keyed hash.
#[derive(Default)]
struct Passwords {
    version: u32,
    /// The first that was accepted at this version, and when.
    current: Option<(u32, Timestamp)>,
    /// The last that was accepted at this version, if it is another, and since when.
    other: Option<(u32, Timestamp)>,
    /// The password of the version before, and until when the directory may take it.
    former: Option<(u32, Timestamp)>,
    /// Whether `former` has begun sessions since the change, which have not been ended.
    has_former_sessions: bool,
}

impl Passwords {
    /// Returns whether this password shows that those sessions must end.
    fn accept(&mut self, typed: u32, version: u32, set_at: Timestamp, now: Timestamp) -> Result<bool, LoginError> {
        if version > self.version {
            // What was seen after the change, from a server that lagged, may be the new password.
            let other = self.other.filter(|(_, seen)| seen.plus(CLOCK_SKEW) < set_at);
            let former = other.or(self.current).filter(|(_, seen)| version - 1 == self.version && *seen < set_at);
            *self = Self { version, former: former.map(|(hash, _)| (hash, set_at.plus(GRACE))), ..Self::default() };
        }
        if self.former.is_some_and(|(former, until)| former == typed && now < until) {
            if self.current.is_some() {
                return Err(LoginError::WrongPassword);
            }
            self.has_former_sessions = true;
            return Ok(false);
        }
        if version == self.version {
            let is_first = self.current.get_or_insert((typed, now)).0 == typed;
            self.other = (!is_first).then(|| self.other.filter(|(other, _)| *other == typed).unwrap_or((typed, now)));
        }
        let is_other = self.former.is_some_and(|(former, _)| former != typed);
        Ok(self.has_former_sessions && is_other && version == self.version)
    }
}

impl Logins {
    /// For a password that the directory has accepted. Returns whether [`Self::end_old_sessions`] must follow.
    pub(super) fn check_for_old_password(&self, person: &Person, password: &Password) -> Result<bool, LoginError> {
        let Some(version) = person.password.version else { return Ok(false) };
        let (entry, now) = (person.link.entry.as_str(), self.db.now());
        let (key, typed) = (self.short_hash(entry), self.short_hash(&format!("{entry} {}", password.expose())));
        let mut people = self.old_passwords.0.lock();
        if people.len() >= MOST_PEOPLE && !people.contains_key(&key) {
            return Ok(false);
        }
        let typed = u32::try_from(typed >> 32).unwrap_or_default();
        people.entry(key).or_default().accept(typed, version, person.password.set_at.unwrap_or(now), now)
    }

    /// Moves the cut-off, and lets the login that read `account` go on.
    pub(super) async fn end_old_sessions(&self, account: &Account, person: &Person) -> Result<Account, LoginError> {
        let (proof, cause) = (Proof::of(account), Cause::DirectoryPassword);
        let (key, terms) = (proof.key(), Terms { proof: Some(proof), revokes: Revokes::Sessions(cause) });
        let account = self.editor.modify(&key, &terms, |_| Ok(Vec::new())).await?;
        Admission::audit_sign_out(&account, cause);
        if let Some(known) = self.old_passwords.0.lock().get_mut(&self.short_hash(person.link.entry.as_str())) {
            known.has_former_sessions = false;
        }
        Ok(account)
    }

    fn short_hash(&self, text: &str) -> u64 {
        let digest = self.keys.digest("old password", text.as_bytes());
        u64::from_le_bytes(digest.0.first_chunk().copied().unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each login is a password, the version that the directory shows, and the minute. Version `n` was set at minute
    /// `100 n`.
    fn play(logins: &[(u32, u32, u64)]) -> Vec<&'static str> {
        let (mut known, at) = (Passwords::default(), |minute: u64| Timestamp::from_millis(minute * 60_000));
        let mut log_in = |(typed, version, now)| known.accept(typed, version, at(u64::from(version) * 100), at(now));
        logins.iter().map(|login| log_in(*login).map_or("no", |ends| if ends { "ends" } else { "ok" })).collect()
    }

    #[test]
    fn an_old_password_is_refused_once_a_new_one_is_known() {
        assert_eq!(play(&[(7, 1, 150), (8, 2, 201), (7, 2, 202), (7, 1, 203)]), ["ok", "ok", "no", "no"]);
        assert_eq!(play(&[(7, 1, 150), (7, 2, 201), (8, 2, 202), (7, 2, 203)]), ["ok", "ok", "ends", "no"]);
        // After a restart, the first login may still be with the password before last.
        assert_eq!(play(&[(6, 1, 101), (7, 1, 170), (8, 2, 201), (7, 2, 202)]), ["ok", "ok", "ok", "no"]);
        // A server that lags shows the old version, and takes the new password.
        assert_eq!(play(&[(7, 1, 150), (8, 1, 199), (8, 2, 201), (7, 2, 202)]), ["ok", "ok", "ok", "no"]);
    }

    #[test]
    fn the_right_password_is_never_refused() {
        let set_to_what_it_was = [(7, 1, 150), (7, 2, 201), (7, 2, 202), (7, 2, 299)];
        let from_a_server_that_lags = [(8, 1, 201), (7, 2, 202), (8, 2, 203), (8, 2, 204)];
        let changed_and_changed_back = [(7, 1, 150), (8, 3, 301), (7, 3, 302), (7, 3, 303)];
        for logins in [set_to_what_it_was, from_a_server_that_lags, changed_and_changed_back] {
            assert_eq!(play(&logins), ["ok"; 4], "{logins:?}");
        }
    }
}
