//! Finding groups by name. No search asks for more than a screenful.

use chatauth_model::Unavailable;
use ldap3::{Scope, ldap_escape};

use super::users::UserTree;
use crate::connection::NOTHING;
use crate::schema::{any, equals};
use crate::{Dn, Preset};

const MOST_GROUPS: i32 = 20;

#[derive(Default)]
#[non_exhaustive]
pub struct Groups {
    /// In the order of their names.
    pub dns: Vec<Dn>,
    pub has_more: bool,
}

impl UserTree {
    /// The groups with `part` in their name. An empty one gives all but those that Active Directory brings itself.
    pub async fn groups_like(&self, part: &str) -> Result<Groups, Unavailable> {
        let test = match part {
            "" if self.is_active_directory() => "(!(isCriticalSystemObject=TRUE))".to_owned(),
            "" => String::new(),
            _ => format!("(cn=*{}*)", ldap_escape(part)),
        };
        self.search_groups(&self.top, Scope::Subtree, &test).await
    }

    /// The group with this DN, or else those with this name.
    pub async fn groups_named(&self, name: &str) -> Result<Groups, Unavailable> {
        if let Some(dn) = Dn::parse(name) {
            return self.search_groups(&dn, Scope::Base, "").await;
        }
        let attributes: &[&str] = if self.is_active_directory() { &["cn", "sAMAccountName"] } else { &["cn"] };
        let test = any(equals(attributes, &[name]));
        self.search_groups(&self.top, Scope::Subtree, &test).await
    }

    fn is_active_directory(&self) -> bool {
        self.settings().preset == Preset::ActiveDirectory
    }

    async fn search_groups(&self, base: &Dn, scope: Scope, test: &str) -> Result<Groups, Unavailable> {
        let directory = &self.directory;
        let class = if self.is_active_directory() { "(objectClass=group)" } else { &directory.schema.group_filter };
        let query = (base.to_string(), scope, format!("(&{class}{test})"));
        let search = directory.pool.read(&query, |connection, (base, scope, filter)| {
            Box::pin(connection.search(base, *scope, filter, NOTHING, MOST_GROUPS))
        });
        let Some(listing) = directory.bounded(search).await? else { return Ok(Groups::default()) };
        let mut dns: Vec<Dn> = listing.entries.iter().filter_map(|entry| Dn::parse(&entry.dn)).collect();
        dns.sort_by(|one, other| one.name().cmp(other.name()));
        // Samba sends them all, whatever the limit.
        let most = MOST_GROUPS.unsigned_abs() as usize;
        let has_more = listing.truncated || dns.len() > most;
        dns.truncate(most);
        Ok(Groups { dns, has_more })
    }
}
