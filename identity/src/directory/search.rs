//! Finding a user's entry, by what was typed or by what we stored.

use ldap3::{Scope, dn_escape};

use super::Directory;
use super::connection::Connection;
use super::dn::Dn;
use super::fault::Fault;
use super::person::Person;
use super::settings::{LOGIN, Preset};
use crate::model::{EntryRef, Login};

/// Who a login stands for.
#[derive(Debug)]
pub enum Match {
    Nobody,
    One(Box<Person>),
    /// The DNs of some of them.
    Several(Vec<String>),
}

impl Directory {
    pub(super) async fn search_login(&self, connection: &mut Connection, typed: &str) -> Result<Match, Fault> {
        if typed.contains('\\') && self.settings.preset == Preset::ActiveDirectory && self.netbios_name.get().is_none()
        {
            let name = self.read_netbios_name(connection).await?;
            self.netbios_name.get_or_init(|| name);
        }
        let bare = self.without_domain(typed);
        // The folded spelling counts too: whatever could name a local account must find the entry of that name here.
        let folded = Login::parse(bare.unwrap_or(typed)).filter(|_| !typed.is_ascii());
        let names: Vec<&str> = [Some(typed), bare, folded.as_ref().map(Login::as_str)].into_iter().flatten().collect();
        self.search_users(connection, &self.schema.users_named(&names)).await
    }

    /// The entry behind a stored link, wherever it has moved within `base_dn`.
    pub(super) async fn search_entry(
        &self,
        connection: &mut Connection,
        link: &EntryRef,
    ) -> Result<Option<Person>, Fault> {
        let filter = self.schema.user_with_id(link.entry.value());
        // The last known DN spares a search on an attribute that may have no index.
        if Dn::parse(&link.dn).is_some_and(|dn| dn.is_under(&self.base))
            && let Some(entry) = connection.read(&link.dn, &filter, &self.schema.wanted).await?
        {
            return Person::read(&entry, self.name(), &self.schema).map(Some);
        }
        Ok(match self.search_users(connection, &filter).await? {
            Match::One(person) => Some(*person),
            Match::Nobody | Match::Several(_) => None,
        })
    }

    pub(super) async fn search_users(&self, connection: &mut Connection, filter: &str) -> Result<Match, Fault> {
        let base = self.base.to_string();
        let listing = connection.search(&base, Scope::Subtree, filter, &self.schema.wanted, 2).await?;
        let listing = listing.ok_or(Fault::NoBase { dn: base, setting: "base_dn" })?;
        Ok(match (listing.entries.as_slice(), listing.truncated) {
            ([], false) => Match::Nobody,
            ([entry], false) => Match::One(Box::new(Person::read(entry, self.name(), &self.schema)?)),
            (entries, _) => Match::Several(entries.iter().map(|entry| entry.dn.clone()).collect()),
        })
    }

    pub(super) fn templated_dn(&self, template: &str, typed: &str) -> String {
        template.replace(LOGIN, &dn_escape(self.without_domain(typed).unwrap_or(typed)))
    }

    /// `user` out of `DOMAIN\user` or `user@domain`, if the domain is ours.
    pub fn without_domain<'a>(&self, typed: &'a str) -> Option<&'a str> {
        let (domain, user) =
            typed.split_once('\\').or_else(|| typed.rsplit_once('@').map(|(user, domain)| (domain, user)))?;
        let mut ours = self.domains.iter().chain(self.netbios_name.get().into_iter().flatten());
        (!user.is_empty() && ours.any(|name| name.eq_ignore_ascii_case(domain))).then_some(user)
    }

    /// The `DOMAIN` of `DOMAIN\user` need not resemble the DNS name; the forest's configuration has it.
    async fn read_netbios_name(&self, connection: &mut Connection) -> Result<Option<String>, Fault> {
        let root = connection.read("", "(objectClass=*)", &["configurationNamingContext"]).await?;
        let Some(configuration) = root.iter().find_map(|root| root.texts("configurationNamingContext").next()) else {
            return Ok(None);
        };
        let base = format!("CN=Partitions,{configuration}");
        let partitions =
            connection.search(&base, Scope::OneLevel, "(nETBIOSName=*)", &["nCName", "nETBIOSName"], 0).await?;
        let holding_our_base = partitions.iter().flat_map(|listing| &listing.entries).filter_map(|partition| {
            let context =
                partition.texts("nCName").find_map(Dn::parse).filter(|context| self.base.is_under(context))?;
            Some((context.domain_labels().len(), partition.texts("nETBIOSName").next()?))
        });
        Ok(holding_our_base.max().map(|(_, name)| name.to_owned()))
    }
}
