//! Decides which of the configured groups a person is in. No query lists a group's members.

use chatauth_model::{EntryRef, Level, Tag, Unavailable};
use ldap3::{Scope, ldap_escape};

use super::Directory;
use super::connection::{Connection, NOTHING};
use super::dn::Dn;
use super::entry::Entry;
use super::fault::Fault;
use super::person::{Membership, Person, PrimaryGroup, groups_named_by};
use super::schema::{ANYTHING, any, equals};
use super::settings::Preset;

const MOST_GROUPS: usize = 5000;
/// Keeps a filter well under the request size that servers allow.
const DNS_PER_SEARCH: usize = 100;
/// AD's matching rule that follows nested groups.
pub const IN_CHAIN: &str = "1.2.840.113556.1.4.1941";

/// The groups that we want to know about.
pub struct Questions<'a> {
    /// In each of these lists, one group settles the matter.
    pub any_of: [&'a [Dn]; 2],
    pub each_of: &'a [Dn],
    /// Where nested groups are searched.
    pub base: &'a Dn,
}

impl<'a> Questions<'a> {
    /// The groups that could still change the answer for a member of `found`.
    fn open(&self, found: &[Dn]) -> Vec<&'a Dn> {
        let unmet = self.any_of.into_iter().filter(|list| !list.iter().any(|dn| found.contains(dn)));
        let open = unmet.flatten().chain(self.each_of.iter().filter(|dn| !found.contains(dn)));
        open.filter(|dn| !dn.is_own()).collect()
    }
}

pub fn is_security_group(group: &Entry) -> bool {
    group.texts("groupType").any(|flags| flags.starts_with('-'))
}

impl Directory {
    /// All that its settings name, chatauth's own included.
    #[doc(hidden)]
    pub fn named_groups(&self) -> impl Iterator<Item = &Dn> {
        self.settings.required_groups.iter().chain(&self.settings.root_groups).chain(&self.settings.tag_groups)
    }

    /// Those of them that are in the directory.
    pub(super) fn configured_groups(&self) -> impl Iterator<Item = &Dn> {
        self.named_groups().filter(|dn| !dn.is_own())
    }

    /// Those of `groups` that this entry is in now, directly or through others.
    #[doc(hidden)]
    pub async fn groups_among(&self, link: &EntryRef, groups: &[Dn]) -> Result<Vec<Dn>, Unavailable> {
        let asked: Vec<Dn> = groups.iter().filter(|group| self.may_hold(group)).cloned().collect();
        if asked.is_empty() {
            return Ok(asked);
        }
        let (base, attributes) = (self.base_for(&asked), self.listed_attributes(&asked));
        let questions = Questions { any_of: [&[], &[]], each_of: &asked, base: &base };
        let context = (self, link, &attributes, &questions);
        let search = self.pool.read(&context, |connection, (this, link, attributes, questions)| {
            Box::pin(async move {
                match this.search_entry(connection, link, attributes).await? {
                    Some(person) => this.search_groups(connection, &person, questions).await,
                    None => Ok(Vec::new()),
                }
            })
        });
        let found = self.bounded(search).await?;
        Ok(asked.iter().filter(|group| found.contains(group)).cloned().collect())
    }

    fn login_questions(&self) -> Questions<'_> {
        let settings = &self.settings;
        let any_of = [&settings.required_groups[..], &settings.root_groups];
        Questions { any_of, each_of: &settings.tag_groups, base: &self.group_base }
    }

    /// The membership that the entry alone shows, if that is the whole answer.
    pub(super) fn evident_membership(&self, person: &Person) -> Option<Membership> {
        self.login_questions().open(&person.groups).is_empty().then(|| self.membership_in(&person.groups))
    }

    /// The membership of someone who is in these groups.
    #[doc(hidden)]
    pub fn membership_in(&self, found: &[Dn]) -> Membership {
        let settings = &self.settings;
        let in_any = |list: &[Dn]| list.iter().any(|dn| found.contains(dn));
        let tagged = settings.tag_groups.iter().filter(|dn| found.contains(dn));
        Membership {
            admitted: settings.required_groups.is_empty() || in_any(&settings.required_groups),
            level: if in_any(&settings.root_groups) { Level::Root } else { Level::Auth },
            groups: self.named_groups().filter(|dn| found.contains(dn)).cloned().collect(),
            tags: Tag::collect(tagged.map(|dn| format!("group:{}", dn.name().replace(' ', "-")))),
        }
    }

    pub(super) async fn search_membership(
        &self,
        connection: &mut Connection,
        person: &Person,
    ) -> Result<Membership, Fault> {
        Ok(self.membership_in(&self.search_groups(connection, person, &self.login_questions()).await?))
    }

    /// Enough of a person's groups to answer `questions`.
    pub(super) async fn search_groups(
        &self,
        connection: &mut Connection,
        person: &Person,
        questions: &Questions<'_>,
    ) -> Result<Vec<Dn>, Fault> {
        let mut found = person.groups.clone();
        if questions.open(&found).is_empty() {
            return Ok(found);
        }
        match self.settings.preset {
            Preset::ActiveDirectory => self.ask_token_groups(connection, person, questions, &mut found).await?,
            Preset::Openldap | Preset::Freeipa => {
                self.ask_groups(connection, person, questions, &mut found).await?;
                self.walk_upwards(connection, person, questions, &mut found).await?;
            }
        }
        Ok(found)
    }

    /// `tokenGroups` has every security group, nested or primary. Distribution groups need AD's
    /// matching rule for chains.
    async fn ask_token_groups(
        &self,
        connection: &mut Connection,
        person: &Person,
        questions: &Questions<'_>,
        found: &mut Vec<Dn>,
    ) -> Result<(), Fault> {
        let user = connection.read(&person.link.dn, ANYTHING, &["tokenGroups"]).await?;
        let sids: Vec<&[u8]> = user.iter().flat_map(|user| user.values("tokenGroups")).collect();
        for dn in questions.open(found) {
            let Some(group) = connection.read(&dn.to_string(), ANYTHING, &["objectSid", "groupType"]).await? else {
                continue;
            };
            // Without the right to read `tokenGroups`, a service account just sees none.
            let is_member = if is_security_group(&group) && !sids.is_empty() {
                group.values("objectSid").any(|sid| sids.contains(&sid))
            } else {
                let chain = format!("(memberOf:{IN_CHAIN}:={})", ldap_escape(&group.dn));
                connection.read(&person.link.dn, &chain, NOTHING).await?.is_some()
            };
            found.extend(is_member.then(|| dn.clone()));
        }
        Ok(())
    }

    /// Matches the groups that have this person as a direct member.
    fn holds_directly(&self, person: &Person) -> String {
        let primary = match person.primary_group {
            Some(PrimaryGroup::Gid(gid)) => Some(format!("(&(objectClass=posixGroup)(gidNumber={gid}))")),
            _ => None,
        };
        let (schema, dn) = (&self.schema, [&person.link.dn]);
        any(equals(&schema.member, &dn).chain(equals(&schema.member_login, &person.spellings)).chain(primary))
    }

    /// Asking a group itself needs no index, and settles most logins.
    async fn ask_groups(
        &self,
        connection: &mut Connection,
        person: &Person,
        questions: &Questions<'_>,
        found: &mut Vec<Dn>,
    ) -> Result<(), Fault> {
        let direct = self.holds_directly(person);
        for dn in questions.open(found) {
            if questions.open(found).contains(&dn)
                && connection.read(&dn.to_string(), &direct, NOTHING).await?.is_some()
            {
                found.push(dn.clone());
            }
        }
        Ok(())
    }

    pub(super) async fn walk_upwards(
        &self,
        connection: &mut Connection,
        person: &Person,
        questions: &Questions<'_>,
        found: &mut Vec<Dn>,
    ) -> Result<(), Fault> {
        let schema = &self.schema;
        if !questions.open(found).is_empty() {
            self.add_groups(connection, &self.holds_directly(person), questions, found).await?;
        }
        // Each group is visited once, so a cycle ends.
        let mut visited = 0;
        while visited < found.len() && !questions.open(found).is_empty() {
            let batch: Vec<String> = found[visited..].iter().take(DNS_PER_SEARCH).map(Dn::to_string).collect();
            visited += batch.len();
            // The groups themselves are read too, for what they name as their own groups.
            let above = any(equals(&schema.member, &batch).chain(equals(&["entryDN"], &batch)));
            self.add_groups(connection, &above, questions, found).await?;
        }
        Ok(())
    }

    /// Adds the groups that match `test`. Past a size limit it asks again for those not yet seen.
    async fn add_groups(
        &self,
        connection: &mut Connection,
        test: &str,
        questions: &Questions<'_>,
        found: &mut Vec<Dn>,
    ) -> Result<(), Fault> {
        let base = questions.base.to_string();
        let attributes: Vec<&str> = self.schema.member_of.iter().map(String::as_str).chain(["1.1"]).collect();
        let mut seen: Vec<String> = Vec::new();
        loop {
            let unseen =
                if seen.is_empty() { String::new() } else { format!("(!{})", any(equals(&["entryDN"], &seen))) };
            let filter = format!("(&{test}{}{unseen})", self.schema.group_filter);
            let listing = connection.search(&base, Scope::Subtree, &filter, &attributes, 0).await?;
            let listing = listing.ok_or_else(|| Fault::NoBase { dn: base.clone(), setting: "group_base_dn" })?;
            let seen_before = seen.len();
            for entry in &listing.entries {
                for dn in Dn::parse(&entry.dn).into_iter().chain(groups_named_by(entry, &self.schema)) {
                    if !found.contains(&dn) {
                        found.push(dn);
                    }
                }
                if listing.truncated && !seen.contains(&entry.dn) {
                    seen.push(entry.dn.clone());
                }
            }
            if questions.open(found).is_empty() {
                return Ok(());
            } else if found.len() > MOST_GROUPS || (listing.truncated && seen.len() == seen_before) {
                return Err(Fault::TooManyGroups);
            } else if !listing.truncated {
                return Ok(());
            }
        }
    }
}
