//! Decides about hundreds of groups for one person, without a request for each group.

use std::collections::{HashMap, HashSet};

use chatauth_model::{EntryId, Unavailable};
use ldap3::ldap_escape;

use super::Directory;
use super::connection::Connection;
use super::dn::Dn;
use super::entry::Entry;
use super::expansion::Key;
use super::fault::Fault;
use super::groups::{IN_CHAIN, Questions, is_security_group};
use super::pages::{PAGE, Query};
use super::person::Person;
use super::race::within;
use super::schema::ANYTHING;
use super::settings::Preset;

/// Up to this many groups are asked about one by one.
const FEW: usize = 20;

/// A group that was found under a subtree.
#[derive(Debug, Clone)]
pub struct FoundGroup {
    pub dn: Dn,
    pub id: Option<EntryId>,
    /// As the directory spells it.
    pub name: String,
}

impl Directory {
    #[doc(hidden)]
    pub async fn groups_under(&self, base: &Dn) -> Result<Vec<FoundGroup>, Unavailable> {
        let (attributes, mut groups) = (["cn".to_owned(), self.schema.id.clone()], Vec::new());
        let query = Query { setting: "groups_under", ..self.all_groups(base, &attributes) };
        let each = |entry: Entry| {
            let Some(dn) = Dn::parse(&entry.dn) else { return Ok(()) };
            let name = entry.texts("cn").min_by_key(|name| (name.to_lowercase() != dn.name(), *name));
            let name = name.unwrap_or(dn.name()).replace(char::is_control, " ");
            let id = self.schema.id_of(&entry).map(|id| EntryId::new(self.name(), &id));
            groups.push(FoundGroup { dn, id, name });
            Ok(())
        };
        self.on_one_server(async |connection| self.each_entry(connection, &query, each).await).await?;
        Ok(groups)
    }

    pub(super) fn all_groups<'a>(&'a self, base: &'a Dn, attributes: &'a [String]) -> Query<'a> {
        let is_ad = self.settings.preset == Preset::ActiveDirectory;
        let filter = if is_ad { "(objectClass=group)" } else { &self.schema.group_filter };
        Query { base, setting: "group_base_dn", filter, attributes, page: PAGE }
    }

    /// For each of `groups`, whether the person is in it. `None` for one that must be asked about by itself.
    pub(super) async fn decide_many(
        &self,
        connection: &mut Connection,
        person: &Person,
        groups: &[Dn],
    ) -> Result<Vec<Option<bool>>, Fault> {
        if groups.len() <= FEW {
            return Ok(vec![None; groups.len()]);
        }
        let (is_ad, limit) = (self.settings.preset == Preset::ActiveDirectory, self.settings.timeout.0);
        let base = if is_ad { self.base.naming_context() } else { self.base_for(groups) };
        let attributes = ["objectSid", "groupType"].map(str::to_owned);
        let mut listed = HashMap::new();
        self.each_entry(connection, &self.all_groups(&base, &attributes), |entry| {
            listed.extend(Dn::parse(&entry.dn).map(|dn| (Key::of(&dn), entry)));
            Ok(())
        })
        .await?;
        let entries: Vec<Option<&Entry>> = groups.iter().map(|dn| listed.get(&Key::of(dn))).collect();
        let (mut found, mut user) = (person.groups.clone(), None);
        if is_ad {
            user = within(limit, connection.read(&person.link.dn, ANYTHING, &["tokenGroups"])).await?;
        } else {
            let questions = Questions { any_of: [&[], &[]], each_of: groups, base: &base };
            within(limit, self.walk_upwards(connection, person, &questions, &mut found)).await?;
        }
        let sids: HashSet<&[u8]> = user.iter().flat_map(|user| user.values("tokenGroups")).collect();
        let has_token = |group: &Entry| is_security_group(group) && !sids.is_empty();
        if is_ad && !entries.iter().flatten().all(|group| has_token(group)) {
            let filter = &format!("(member:{IN_CHAIN}:={})", ldap_escape(&person.link.dn));
            self.each_entry(connection, &Query { filter, ..self.all_groups(&base, &attributes) }, |entry| {
                found.extend(Dn::parse(&entry.dn).filter(|_| !has_token(&entry)));
                Ok(())
            })
            .await?;
        }
        let has_sid = |group: &Entry| group.values("objectSid").any(|sid| sids.contains(sid));
        Ok(groups.iter().zip(entries).map(|(dn, entry)| Some(has_sid(entry?) || found.contains(dn))).collect())
    }
}
