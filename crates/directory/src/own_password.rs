//! A user's change of their own password. The directory sees the old one, and so applies its whole policy.

use chatauth_model::passwords::Password;
use chatauth_model::{AccountError, PolicyError};
use ldap3::LdapResult;

use super::connection::Connection;
use super::fault::{Fault, describe};
use super::server::Role;
use super::{Directory, Person, Preset, check_sendable, verdict};

impl Directory {
    #[doc(hidden)]
    pub async fn change_password(&self, person: &Person, old: &Password, new: &Password) -> Result<(), AccountError> {
        check_sendable(new)?;
        let dn = &person.link.dn;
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
        let result = match as_user.await?? {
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
        };
        match result.rc {
            0 => Ok(()),
            // Constraint violation, insufficient access, unwilling to perform.
            19 | 50 | 53 => Err(PolicyError::Directory(reason(&result)).into()),
            _ => Err(self.outage(&Fault::of_result(&result, Fault::Answer)).into()),
        }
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
