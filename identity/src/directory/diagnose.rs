//! The steps of a login taken one at a time, for `doctor`.

use super::connection::{Connection, NOTHING, dial, look_up};
use super::fault::Fault;
use super::pool::within;
use super::replica::Replica;
use super::{Directory, Match};
use crate::diagnosis::Diagnosis;

impl Directory {
    /// Checks each replica as far as it gets.
    pub async fn diagnose(&self, diagnosis: &mut Diagnosis) {
        for replica in &self.pool.replicas {
            diagnosis.section(format!("Directory {} at {}", self.name(), replica.url.0));
            let _ = self.diagnose_replica(replica, diagnosis).await;
        }
    }

    async fn diagnose_replica(&self, replica: &Replica, diagnosis: &mut Diagnosis) -> Option<()> {
        let limit = self.pool.attempt;
        let addresses = within(limit, look_up(&replica.url)).await;
        let addresses = diagnosis.step("name lookup", addresses, |found| {
            found.iter().map(|address| address.ip().to_string()).collect::<Vec<_>>().join(", ")
        })?;
        let stream = diagnosis
            .step("connection", within(limit, dial(&addresses)).await, |_| format!("port {}", replica.url.port()))?;
        let connection = within(limit, Connection::over(stream, &replica.url, replica.tls.as_ref())).await;
        let encryption =
            if replica.tls.is_some() { "the certificate is trusted" } else { "off: passwords travel in clear text" };
        let mut connection =
            diagnosis.step("TLS", connection.map_err(Fault::during_handshake), |_| encryption.to_owned())?;
        if self.settings.user_dn_template.is_some() {
            return diagnosis.step("LDAP", within(limit, connection.ping()).await, |()| {
                "answers; users bind through user_dn_template".to_owned()
            });
        }
        let account = self.settings.bind_dn.clone().unwrap_or_else(|| "none: searching anonymously".to_owned());
        diagnosis.step("service bind", within(limit, replica.bind_service(&mut connection)).await, |()| account)?;
        diagnosis.step("search", self.sample_user(&mut connection).await, |dn| format!("finds users, such as {dn}"))?;
        for group in self.configured_groups().map(ToString::to_string) {
            let read = async {
                let entry = connection.read(&group, "(objectClass=*)", NOTHING).await?;
                entry.ok_or(Fault::NoBase { dn: group.clone(), setting: "required_groups, root_groups and tag_groups" })
            };
            diagnosis.step("group", within(limit, read).await, |entry| entry.dn.clone());
        }
        Some(())
    }

    /// Reads one user in full, which shows whether the preset suits the server.
    async fn sample_user(&self, connection: &mut Connection) -> Result<String, String> {
        let filter = format!("(&({}=*){})", self.schema.login, self.schema.all_users());
        let search = async {
            Ok(match self.search_users(connection, &filter).await? {
                Match::Nobody => None,
                Match::One(person) => Some(person.link.dn),
                Match::Several(dns) => {
                    let Some(dn) = dns.into_iter().next() else { return Ok(None) };
                    let entry = connection.read(&dn, &filter, &self.schema.wanted).await?;
                    entry
                        .map(|entry| super::Person::read(&entry, self.name(), &self.schema))
                        .transpose()?
                        .map(|person| person.link.dn)
                }
            })
        };
        within(self.pool.attempt, search).await.map_err(|fault| fault.to_string())?.ok_or_else(|| {
            format!(
                "nothing under {} matches {filter}; check preset, base_dn and user_filter, and the rights of bind_dn",
                self.base
            )
        })
    }
}
