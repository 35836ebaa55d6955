//! A user's change of their own password. The directory sees the old one, and so applies its whole policy.

use chatauth_model::passwords::Password;
use chatauth_model::{AccountError, LoginError, PolicyError};
use ldap3::LdapResult;

use super::connection::Connection;
use super::fault::{Fault, describe};
use super::server::Role;
use super::{Directory, Person, Preset, check_sendable, verdict};

impl Directory {
    /// For a sign-in that can ask for a new password. It refuses one that binds only by grace.
    #[doc(hidden)]
    pub async fn check_unexpired_password(&self, person: &Person, password: &Password) -> Result<(), LoginError> {
        if self.bind_as(person, password).await? { Err(LoginError::PASSWORD_EXPIRED) } else { Ok(()) }
    }

    /// Before a change. A directory says that a password has expired only if it is the right one.
    #[doc(hidden)]
    pub async fn check_old_password(&self, person: &Person, old: &Password) -> Result<(), LoginError> {
        if self.grace_binds.has(&person.link.dn, old) {
            return Ok(());
        }
        match self.check_password(person, old).await {
            Err(error) if error.wants_new_password() => Ok(()),
            verdict => verdict,
        }
    }

    #[doc(hidden)]
    pub async fn change_password(&self, person: &Person, old: &Password, new: &Password) -> Result<(), AccountError> {
        check_sendable(new)?;
        let dn = &person.link.dn;
        let result = if let Some(mut connection) = self.grace_binds.take(dn, old) {
            let result = self.bounded(self.send_change(&mut connection, dn, old, new)).await?;
            if result.rc != 0 {
                self.grace_binds.keep(dn, old, connection);
            }
            result
        } else {
            self.bind_and_change(dn, old, new).await?
        };
        match result.rc {
            0 => Ok(()),
            // Constraint violation, unwilling to perform.
            19 | 53 => Err(PolicyError::Directory(reason(&result)).into()),
            // Insufficient access.
            50 => {
                tracing::warn!(dn, answer = describe(&result), "the directory forbids a user's own password change");
                let advice =
                    "your organisation does not let you change your password here. Ask your administrator where";
                Err(PolicyError::Profile(advice).into())
            }
            _ => Err(self.outage(&Fault::of_result(&result, Fault::Answer)).into()),
        }
    }

    async fn bind_and_change(&self, dn: &str, old: &Password, new: &Password) -> Result<LdapResult, AccountError> {
        let as_user = self.bounded(async {
            let mut lease = self.pool.lease(Role::Bind).await?;
            let connection = lease.connection();
            let outcome = async {
                let bind = connection.bind(dn, old).await?;
                Ok(match verdict::of_bind(&bind)? {
                    Err(refusal) if !refusal.wants_new_password() => Err(refusal),
                    _ if bind.rc == 0 => Ok(Some(self.send_change(connection, dn, old, new).await?)),
                    _ => Ok(None),
                })
            };
            let outcome = outcome.await;
            lease.finish(outcome)
        });
        Ok(match as_user.await?? {
            Some(result) => result,
            // The password is right, but no longer binds. So the service account carries the same request.
            None => {
                self.bounded(async {
                    let mut lease = self.pool.lease(Role::Search).await?;
                    let result = self.send_change(lease.connection(), dn, old, new).await;
                    lease.finish(result)
                })
                .await?
            }
        })
    }

    async fn send_change(
        &self,
        connection: &mut Connection,
        dn: &str,
        old: &Password,
        new: &Password,
    ) -> Result<LdapResult, Fault> {
        if self.settings.preset == Preset::ActiveDirectory {
            connection.change_unicode_pwd(dn, old, new).await
        } else {
            connection.modify_password(dn, Some(old), new).await
        }
    }
}

/// The server's own words, without its codes.
fn reason(result: &LdapResult) -> String {
    let text: String = result.text.chars().filter(|c| !c.is_control()).take(300).collect();
    match text.split_once("check_password_restrictions: ") {
        // Samba.
        Some((_, words)) => words.to_owned(),
        // Windows gives this one code for all its rules.
        None if text.contains("052D") => {
            "it is too short or too simple, was used before, or the last change is too recent".to_owned()
        }
        None if text.is_empty() => describe(result),
        None => text,
    }
}
