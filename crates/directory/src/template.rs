//! Logins through `user_dn_template`. With no service account, the user's own bind reads the entry.

use chatauth_model::LoginError;
use chatauth_model::passwords::Password;
use ldap3::dn_escape;

use super::connection::Connection;
use super::entry::Entry;
use super::fault::Fault;
use super::person::{Membership, Person, Photo};
use super::race::within;
use super::schema::{ANYTHING, any, equals};
use super::server::Role;
use super::settings::LOGIN;
use super::{Directory, LONGEST_PHOTO_WAIT, bind_user};

/// A logon name fits one entry by its principal name, and one in each domain by its login.
const MOST_NAMESAKES: i32 = 50;

impl Directory {
    /// Reads the photo too if `wants_photo` says so.
    pub async fn bind_directly(
        &self,
        typed: &str,
        password: &Password,
        wants_photo: impl AsyncFnOnce(&Person) -> bool,
    ) -> Result<(Person, Membership, Option<Photo>), LoginError> {
        let template = self.settings.user_dn_template.as_deref().ok_or(LoginError::UnknownLogin)?;
        let (login, is_dn) = (self.without_domain(typed).unwrap_or(typed), self.settings.logon_domain().is_none());
        let name = template.replace(LOGIN, &if is_dn { dn_escape(login) } else { login.into() });
        let attempt = self.bounded(async {
            let mut lease = self.pool.lease(Role::Bind).await?;
            let alarm = lease.alarm();
            let connection = lease.connection();
            let outcome = async {
                if let Err(refusal) = bind_user(connection, &name, password).await? {
                    return Ok(Err(refusal));
                }
                let entry = if is_dn {
                    connection.read(&name, &self.schema.all_users(), &self.schema.wanted).await?
                } else {
                    self.entry_of_logon(connection, &name, login).await?
                };
                let Some(entry) = entry else {
                    return Ok(Err(LoginError::DirectoryDenied(
                        "the entry cannot be read by its user, is outside base_dn, or fails user_filter",
                    )));
                };
                let person = Person::read(&entry, self.name(), &self.schema)?;
                let membership = self.search_membership(connection, &person).await?;
                Ok(Ok((person, membership)))
            };
            let outcome = outcome.await;
            alarm.cancel();
            Ok((lease, outcome))
        });
        let (mut lease, outcome) = attempt.await?;
        // A login does not fail for want of a photo.
        let mut photo = None;
        if let Ok(Ok((person, membership))) = &outcome
            && membership.admitted
            && wants_photo(person).await
        {
            let read = Box::pin(self.read_photo(lease.connection(), &person.link.dn));
            photo = within(LONGEST_PHOTO_WAIT, read).await.ok().flatten();
        }
        let (person, membership) = lease.finish_bind(&name, outcome).map_err(|fault| self.outage(&fault))??;
        Ok((person, membership, photo))
    }

    /// One user's principal name can be another's login with the domain. So the entry must also have a SID of the
    /// user who is bound, and AD's root entry lists those.
    async fn entry_of_logon(
        &self,
        connection: &mut Connection,
        name: &str,
        login: &str,
    ) -> Result<Option<Entry>, Fault> {
        let root = connection.read("", ANYTHING, &["tokenGroups"]).await?;
        let sids: Vec<&[u8]> = root.iter().flat_map(|root| root.values("tokenGroups")).collect();
        if sids.is_empty() {
            return Err(Fault::Doubt("the server does not say who is bound; search with bind_dn instead".to_owned()));
        }
        let named = any(equals(&["userPrincipalName"], &[name]).chain(equals(&["sAMAccountName"], &[login])));
        let filter = format!("(&{named}{})", self.schema.all_users());
        let attributes = [&self.schema.wanted[..], &["objectSid".to_owned()]].concat();
        let found = self.search_base(connection, &filter, &attributes, MOST_NAMESAKES).await?;
        Ok(found.entries.into_iter().find(|entry| entry.values("objectSid").any(|sid| sids.contains(&sid))))
    }
}
