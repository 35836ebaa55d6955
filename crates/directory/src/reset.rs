//! Setting a password with the service account's rights.

use chatauth_model::passwords::Password;
use chatauth_model::time::Timestamp;
use chatauth_model::{AccountError, PolicyError};

use super::CLOCK_SKEW;
use super::connection::Connection;
use super::fault::{Fault, describe};
use super::server::Role;
use super::settings::PresetName;
use super::{Directory, Person, Preset, check_sendable, verdict};

impl Directory {
    /// Tinode does not pass on the old password, so this is a reset.
    pub async fn set_password(&self, person: &Person, password: &Password) -> Result<(), AccountError> {
        check_sendable(password)?;
        let result = self
            .bounded(async {
                let mut lease = self.pool.lease(Role::Search).await?;
                let result = match self.settings.preset {
                    Preset::ActiveDirectory => lease.connection().replace_unicode_pwd(&person.link.dn, password).await,
                    Preset::Openldap | Preset::Freeipa => {
                        lease.connection().modify_password(&person.link.dn, None, password).await
                    }
                };
                lease.finish(result)
            })
            .await?;
        match result.rc {
            0 => Ok(()),
            // 052D is Windows' code for a password that its rules refuse.
            code if code == 19 || (code == 53 && result.text.contains("052D")) => {
                Err(PolicyError::Directory(describe(&result)).into())
            }
            _ => {
                let hint =
                    |answer| Fault::Answer(format!("{answer}; bind_dn needs the right to set passwords, over TLS"));
                Err(self.outage(&Fault::of_result(&result, hint)).into())
            }
        }
    }

    /// After [`Self::set_password`] for a user who chose the password. A directory may want its user to replace
    /// whatever someone else has set, which chat gives them no way to do. AD does not.
    #[doc(hidden)]
    pub async fn make_password_own(
        &self,
        person: &Person,
        password: &Password,
        now: Timestamp,
    ) -> Result<(), AccountError> {
        if self.settings.preset == Preset::ActiveDirectory {
            return Ok(());
        }
        // FreeIPA may not say so at a bind. It dates the end of a reset password to the present by its own clock.
        let is_stale = self.settings.preset == Preset::Freeipa
            && (self.find_entry(&person.link).await?)
                .is_some_and(|person| person.check_password_age(now.plus(CLOCK_SKEW)).is_err());
        let dn = &person.link.dn;
        let as_user = self.bounded(async {
            let mut lease = self.pool.lease(Role::Bind).await?;
            let is_settled = set_again(lease.connection(), dn, password, is_stale).await;
            lease.finish(is_settled)
        });
        if as_user.await? || self.clear_reset_mark(dn).await? {
            return Ok(());
        }
        Err(PolicyError::Directory(
            "it has replaced the old one, but must be changed once more in the directory before it works".to_owned(),
        )
        .into())
    }

    /// For a server whose history of passwords forbids [`set_again`]. True if the mark is gone.
    async fn clear_reset_mark(&self, dn: &str) -> Result<bool, AccountError> {
        let mark: &[&str] = match self.settings.server() {
            PresetName::Openldap => &["pwdReset"],
            // The next bind gives the password its full lifetime.
            PresetName::Ds389 => &["passwordExpirationTime"],
            PresetName::ActiveDirectory | PresetName::Freeipa => return Ok(false),
        };
        let clear = self.bounded(async {
            let mut lease = self.pool.lease(Role::Search).await?;
            let result = lease.connection().clear(dn, mark).await;
            lease.finish(result)
        });
        Ok(clear.await?.rc == 0)
    }
}

/// Binds as the user, and sets the same password again if the server wants a change. False if it still wants one.
async fn set_again(connection: &mut Connection, dn: &str, password: &Password, is_stale: bool) -> Result<bool, Fault> {
    let bind = connection.bind(dn, password).await?;
    let wants_change = matches!(verdict::of_bind(&bind), Ok(Err(refusal)) if refusal.wants_new_password());
    if !wants_change && !is_stale {
        return Ok(true);
    }
    Ok(bind.rc == 0 && connection.modify_password(dn, Some(password), password).await?.rc == 0)
}
