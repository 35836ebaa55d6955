//! What an entry shows of its password's last change.

use chatauth_model::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::connection::Connection;
use super::entry::Entry;
use super::fault::Fault;
use super::settings::PresetName;
use super::{Directory, dates};

/// AD counts an account's passwords. A reset that the user must replace shows only here, since it clears `pwdLastSet`.
const VERSION: &str = "msDS-KeyVersionNumber";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PasswordMark {
    #[doc(hidden)]
    pub set_at: Option<Timestamp>,
    #[doc(hidden)]
    pub version: Option<u32>,
}

impl PasswordMark {
    pub(super) fn of(entry: &Entry) -> Self {
        Self { set_at: dates::password_change(entry), version: entry.number(VERSION) }
    }

    /// Neither part ever goes back, as it would when a server that lags has answered.
    #[doc(hidden)]
    #[must_use]
    pub fn merged(self, other: Self) -> Self {
        Self { set_at: self.set_at.max(other.set_at), version: self.version.max(other.version) }
    }
}

/// The attributes that show a password change, the most precise first.
pub(super) fn attributes(server: PresetName) -> &'static [&'static str] {
    match server {
        PresetName::Openldap => &["pwdChangedTime", "krbLastPwdChange", "sambaPwdLastSet", "shadowLastChange"],
        PresetName::ActiveDirectory => &["pwdLastSet", VERSION],
        PresetName::Freeipa => &["krbLastPwdChange"],
        PresetName::Ds389 => &["pwdUpdateTime", "krbLastPwdChange"],
    }
}

impl Directory {
    /// For `doctor`: an attribute that some user shows, or else what to do.
    pub(super) async fn shows_password_changes(
        &self,
        connection: &mut Connection,
    ) -> Result<Result<&'static str, String>, Fault> {
        let server = self.settings.server();
        // A day is too coarse to rely on.
        for &attribute in attributes(server).iter().filter(|name| ![VERSION, "shadowLastChange"].contains(name)) {
            let filter = format!("(&({attribute}=*){})", self.schema.all_users());
            let found = self.search_base(connection, &filter, &[attribute.to_owned()], 1).await?;
            if found.entries.iter().any(|entry| entry.values(attribute).next().is_some()) {
                return Ok(Ok(attribute));
            }
        }
        let first_step = match server {
            PresetName::Openldap => "turn on the ppolicy overlay with a default policy, and ",
            PresetName::Ds389 => "turn on passwordTrackUpdateTime, and ",
            PresetName::ActiveDirectory | PresetName::Freeipa => "",
        };
        Ok(Err(format!(
            "no user shows {} yet, and without it a new password in the directory signs nobody out; {first_step}let \
             bind_dn read it",
            attributes(server)[0]
        )))
    }
}
