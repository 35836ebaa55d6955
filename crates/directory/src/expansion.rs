//! The members of whole groups, read from the top down. It follows the same links as a login does from
//! the bottom up.

use std::collections::{HashMap, HashSet};

use ring::digest::{Context, SHA256};

use super::Directory;
use super::connection::{Connection, NOTHING};
use super::dn::Dn;
use super::entry::Entry;
use super::fault::Fault;
use super::person::{Person, PrimaryGroup, groups_named_by};
use super::race::within;
use super::schema::{ANYTHING, any};
use super::settings::Preset;

/// The attributes by which a group can have members that it does not list.
const RULES: [&str; 4] = ["objectClass", "gidNumber", "objectSid", "memberURL"];

/// Stands for a name, so that a million memberships take 24 MB.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key([u8; 12]);

#[derive(Clone, Copy)]
pub enum Kind {
    Entry,
    /// A DN that counts only if it is the user's own.
    User,
    Login,
    LowerCaseLogin,
    Gid,
    Sid,
    Id,
}

impl Key {
    pub fn new(kind: Kind, name: impl AsRef<[u8]>) -> Self {
        let mut hash = Context::new(&SHA256);
        hash.update(&[kind as u8]);
        hash.update(name.as_ref());
        Self(hash.finish().as_ref().first_chunk().copied().unwrap_or_default())
    }

    pub fn of(dn: &Dn) -> Self {
        Self::new(Kind::Entry, dn.canonical())
    }

    pub fn short(self) -> u32 {
        u32::from_le_bytes(self.0.first_chunk().copied().unwrap_or_default())
    }
}

#[derive(Default)]
pub struct Expansion {
    /// `(member, group)`, sorted.
    links: Vec<(Key, Key)>,
    /// AD's distribution groups, through which nobody is in a security group.
    lists: HashSet<Key>,
    missing: HashSet<Key>,
    /// The groups whose members are not all known, and why.
    doubts: HashMap<Key, String>,
    /// Each group that was read, with a hash of what decides its members besides its list of them.
    rules: HashMap<Key, Key>,
}

impl Expansion {
    pub fn is_missing(&self, group: Key) -> bool {
        self.missing.contains(&group)
    }

    pub fn doubt(&self, group: Key) -> Option<&String> {
        self.doubts.get(&group)
    }

    /// The members that only one of the two has in some group. `None` if more than lists of people differs.
    pub fn changed_members<'a>(&'a self, other: &'a Self) -> Option<impl Iterator<Item = Key>> {
        let beyond = |one: &'a Self, other: &'a Self| {
            let links = one.links.iter().filter(|link| other.links.binary_search(link).is_err());
            links.filter(|(_, group)| one.rules.contains_key(group)).map(|(member, _)| *member)
        };
        let changed = || beyond(self, other).chain(beyond(other, self));
        let is_alike = self.rules == other.rules && self.missing == other.missing && self.doubts == other.doubts;
        (is_alike && !changed().any(|member| self.rules.contains_key(&member))).then(changed)
    }

    /// `None` if that depends on whether the server tells logins apart by case.
    pub fn groups_of(&self, person: &Person) -> Option<HashSet<Key>> {
        if self.links.is_empty() {
            return Some(person.groups.iter().map(Key::of).collect());
        }
        let mut own: Vec<Key> = person.groups.iter().map(Key::of).collect();
        if let Some(dn) = Dn::parse(&person.link.dn).map(|dn| dn.canonical()) {
            own.extend([Kind::Entry, Kind::User].into_iter().flat_map(|kind| self.holders(Key::new(kind, &dn))));
        }
        own.extend(person.spellings.iter().flat_map(|login| self.holders(Key::new(Kind::Login, login.trim()))));
        let loosely = person.spellings.iter().map(|login| Key::new(Kind::LowerCaseLogin, login.trim().to_lowercase()));
        if loosely.flat_map(|login| self.holders(login)).any(|group| !own.contains(&group)) {
            return None;
        }
        let primary = person.primary_group.iter().map(|group| match group {
            PrimaryGroup::Gid(gid) => Key::new(Kind::Gid, gid.to_be_bytes()),
            PrimaryGroup::Sid(sid) => Key::new(Kind::Sid, sid),
        });
        let mut groups = self.above(own.iter().copied().chain(primary), |group| !self.lists.contains(group));
        if !self.lists.is_empty() {
            groups.extend(self.above(own, |_| true).intersection(&self.lists));
        }
        Some(groups)
    }

    fn holders(&self, member: Key) -> impl Iterator<Item = Key> {
        paired_with(&self.links, member)
    }

    /// `start` and all that holds it, at any depth.
    fn above(&self, start: impl IntoIterator<Item = Key>, counts: impl Fn(&Key) -> bool) -> HashSet<Key> {
        let (mut open, mut found) = (Vec::from_iter(start), HashSet::new());
        while let Some(key) = open.pop() {
            if counts(&key) && found.insert(key) {
                open.extend(self.holders(key));
            }
        }
        found
    }
}

fn paired_with(sorted: &[(Key, Key)], first: Key) -> impl Iterator<Item = Key> {
    let rest = &sorted[sorted.partition_point(|pair| pair.0 < first)..];
    rest.iter().take_while(move |pair| pair.0 == first).map(|pair| pair.1)
}

impl Directory {
    /// Lists the names of the groups under `base`, then reads `groups` and those nested in them, once each.
    pub(super) async fn expand(
        &self,
        connection: &mut Connection,
        groups: &[&Dn],
        base: &Dn,
    ) -> Result<Expansion, Fault> {
        let mut expansion = Expansion::default();
        if groups.is_empty() {
            return Ok(expansion);
        }
        let is_ad = self.settings.preset == Preset::ActiveDirectory;
        let domain = self.base.naming_context();
        let mut attributes = self.schema.member_of.clone();
        attributes.extend(if is_ad { &["objectSid", "groupType"] } else { NOTHING }.iter().map(ToString::to_string));
        let (mut names, mut children) = (HashMap::new(), Vec::new());
        let query = self.all_groups(if is_ad { &domain } else { base }, &attributes);
        self.each_entry(connection, &query, |entry| {
            let Some(group) = Dn::parse(&entry.dn).as_ref().map(Key::of) else { return Ok(()) };
            children.extend(groups_named_by(&entry, &self.schema).map(|parent| (Key::of(&parent), group)));
            expansion.links.extend(entry.values("objectSid").map(|sid| (Key::new(Kind::Sid, sid), group)));
            if entry.texts("groupType").any(|flags| !flags.starts_with('-')) {
                expansion.lists.insert(group);
            }
            names.insert(group, entry.dn);
            Ok(())
        })
        .await?;
        children.sort_unstable();

        let mut open: Vec<(Key, String)> = groups.iter().map(|dn| (Key::of(dn), dn.to_string())).collect();
        let (mut seen, mut doubts) = (HashSet::new(), Vec::new());
        while let Some((group, dn)) = open.pop() {
            if !seen.insert(group) {
                continue;
            }
            let mut members: Vec<Key> = paired_with(&children, group).collect();
            match self.read_group(connection, &dn).await {
                Ok(Some(entry)) => {
                    let is_listed = names.contains_key(&group);
                    let listed = self.members_in(&entry, is_listed);
                    // The members of a group that is not listed have keys of another kind, by which nobody is found.
                    let unlisted = listed.iter().filter(|_| !is_listed).map(|key| &key.0[..]);
                    let values = RULES.iter().flat_map(|name| entry.values(name)).chain(unlisted);
                    let flags = [u8::from(is_listed), u8::from(expansion.lists.contains(&group))];
                    let rule: Vec<u8> = values.flatten().copied().chain(flags).collect();
                    expansion.rules.insert(group, Key::new(Kind::Id, rule));
                    members.extend(listed);
                }
                Ok(None) if names.contains_key(&group) => {
                    doubts.push((group, format!("{dn} went away while it was being read")));
                }
                Ok(None) => drop(expansion.missing.insert(group)),
                Err(fault) if fault.blames_server() => return Err(fault),
                Err(fault) => doubts.push((group, fault.to_string())),
            }
            open.extend(members.iter().filter_map(|member| Some((*member, names.get(member)?.clone()))));
            expansion.links.extend(members.into_iter().map(|member| (member, group)));
        }
        expansion.links.sort_unstable();
        for (group, cause) in doubts {
            let affected = expansion.above([group], |_| true);
            expansion.doubts.extend(affected.into_iter().map(|group| (group, cause.clone())));
        }
        Ok(expansion)
    }

    async fn read_group(&self, connection: &mut Connection, dn: &str) -> Result<Option<Entry>, Fault> {
        let limit = self.settings.timeout.0;
        let lists: Vec<&str> = self.schema.member.iter().chain(&self.schema.member_login).map(String::as_str).collect();
        let attributes = [&lists[..], &RULES].concat();
        let Some(entry) = within(limit, connection.read(dn, ANYTHING, &attributes)).await? else { return Ok(None) };
        // The right to search by members, which is all that a login needs, is not the right to read them.
        if !lists.is_empty() && lists.iter().all(|list| entry.values(list).next().is_none()) {
            let has_members = any(lists.iter().map(|list| format!("({list}=*)")));
            if within(limit, connection.read(dn, &has_members, NOTHING)).await?.is_some() {
                let lists = lists.join(", ");
                return Err(Fault::Doubt(format!("the members of {dn} are hidden; let bind_dn read {lists}")));
            }
        }
        self.with_all_ranges(connection, entry).await.map(Some)
    }

    /// A login finds a group through nested ones only if the search for groups finds it: `is_listed`.
    fn members_in(&self, group: &Entry, is_listed: bool) -> Vec<Key> {
        let kind = if is_listed { Kind::Entry } else { Kind::User };
        let dns = self.schema.member.iter().flat_map(|list| group.texts(list)).filter_map(Dn::parse);
        let mut members: Vec<Key> = dns.map(|dn| Key::new(kind, dn.canonical())).collect();
        if self.settings.preset != Preset::ActiveDirectory {
            for login in self.schema.member_login.iter().flat_map(|list| group.texts(list)).map(str::trim) {
                members.extend([Key::new(Kind::Login, login), Key::new(Kind::LowerCaseLogin, login.to_lowercase())]);
            }
            if group.texts("objectClass").any(|class| class.eq_ignore_ascii_case("posixGroup")) {
                members.extend(group.number::<u32>("gidNumber").map(|gid| Key::new(Kind::Gid, gid.to_be_bytes())));
            }
        }
        members
    }
}
