//! Finding a user's entry, by what was typed or by what we stored.

use chatauth_model::{EntryRef, Login};
use ldap3::Scope;

use super::Directory;
use super::connection::{Connection, Listing};
use super::dn::Dn;
use super::fault::Fault;
use super::person::Person;
use super::schema::{ANYTHING, Closeness};
use super::settings::Preset;

/// Who a login stands for.
#[derive(Debug)]
pub enum Match {
    Nobody,
    One(Box<Person>),
    /// More than one entry matches. These are some of their DNs.
    Several(Vec<String>),
}

impl Directory {
    pub(super) async fn search_login(
        &self,
        connection: &mut Connection,
        typed: &str,
        closeness: Closeness,
    ) -> Result<Match, Fault> {
        let names_domain = typed.contains('\\') || (self.base.is_root() && typed.contains('@'));
        if names_domain && self.settings.preset == Preset::ActiveDirectory && self.forest_domains.get().is_none() {
            let names = self.read_domain_names(connection).await?;
            self.forest_domains.get_or_init(|| names);
        }
        let bare = self.without_domain(typed).filter(|_| closeness != Closeness::Name);
        // The folded spelling counts too: whatever could name a local account must find the entry of that name here.
        let folded = Login::parse(bare.unwrap_or(typed)).filter(|_| !typed.is_ascii());
        let names: Vec<&str> = [Some(typed), bare, folded.as_ref().map(Login::as_str)].into_iter().flatten().collect();
        let schema = &self.schema;
        let filter = if closeness == Closeness::Any { schema.users_named(&names) } else { schema.users_called(&names) };
        self.search_users(connection, &filter).await
    }

    /// The entry behind a stored link, wherever it has moved within `base_dn`.
    pub(super) async fn search_entry(
        &self,
        connection: &mut Connection,
        link: &EntryRef,
        attributes: &[String],
    ) -> Result<Option<Person>, Fault> {
        let filter = self.schema.user_with_id(link.entry.value());
        // The last known DN spares a search on an attribute that may have no index.
        if Dn::parse(&link.dn).is_some_and(|dn| dn.is_under(&self.base))
            && let Some(entry) = connection.read(&link.dn, &filter, attributes).await?
        {
            return Person::read(&entry, self.name(), &self.schema).map(Some);
        }
        Ok(match self.search_users_for(connection, &filter, attributes).await? {
            Match::One(person) => Some(*person),
            Match::Nobody | Match::Several(_) => None,
        })
    }

    pub(super) async fn search_users(&self, connection: &mut Connection, filter: &str) -> Result<Match, Fault> {
        self.search_users_for(connection, filter, &self.schema.wanted).await
    }

    async fn search_users_for(
        &self,
        connection: &mut Connection,
        filter: &str,
        attributes: &[String],
    ) -> Result<Match, Fault> {
        let listing = self.search_base(connection, filter, attributes, 2).await?;
        Ok(match (listing.entries.as_slice(), listing.truncated) {
            ([], false) => Match::Nobody,
            ([entry], false) => Match::One(Box::new(Person::read(entry, self.name(), &self.schema)?)),
            (entries, _) => Match::Several(entries.iter().map(|entry| entry.dn.clone()).collect()),
        })
    }

    pub(super) async fn search_base(
        &self,
        connection: &mut Connection,
        filter: &str,
        attributes: &[String],
        limit: i32,
    ) -> Result<Listing, Fault> {
        let dn = self.base.to_string();
        let listing = connection.search(&dn, Scope::Subtree, filter, attributes, limit).await?;
        listing.ok_or(if dn.is_empty() { Fault::NoCatalog } else { Fault::NoBase { dn, setting: "base_dn" } })
    }

    /// `user` out of `DOMAIN\user` or `user@domain`, if the domain is ours.
    pub fn without_domain<'a>(&self, typed: &'a str) -> Option<&'a str> {
        let (domain, user) =
            typed.split_once('\\').or_else(|| typed.rsplit_once('@').map(|(user, domain)| (domain, user)))?;
        let mut ours = self.domains.iter().chain(self.forest_domains.get().into_iter().flatten());
        (!user.is_empty() && ours.any(|name| name.eq_ignore_ascii_case(domain))).then_some(user)
    }

    /// The `DOMAIN` of `DOMAIN\user` need not resemble the DNS name; the forest's configuration has it. With an
    /// empty `base_dn`, all the forest's domains are ours.
    async fn read_domain_names(&self, connection: &mut Connection) -> Result<Vec<String>, Fault> {
        let root = connection.read("", ANYTHING, &["configurationNamingContext"]).await?;
        let Some(configuration) = root.iter().find_map(|root| root.texts("configurationNamingContext").next()) else {
            return Ok(Vec::new());
        };
        let base = format!("CN=Partitions,{configuration}");
        let partitions =
            connection.search(&base, Scope::OneLevel, "(nETBIOSName=*)", &["nCName", "nETBIOSName"], 0).await?;
        let domains = partitions.iter().flat_map(|listing| &listing.entries).filter_map(|partition| {
            Some((partition.texts("nCName").find_map(Dn::parse)?, partition.texts("nETBIOSName").next()?.to_owned()))
        });
        if self.base.is_root() {
            return Ok(domains.flat_map(|(context, name)| [context.domain_labels().join("."), name]).collect());
        }
        let holding_our_base = domains.filter(|(context, _)| self.base.is_under(context));
        let nearest = holding_our_base.max_by_key(|(context, _)| context.domain_labels().len());
        Ok(nearest.into_iter().map(|(_, name)| name).collect())
    }
}
