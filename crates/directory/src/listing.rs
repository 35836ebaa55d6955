//! Reading a whole directory, for sync. What is returned may shut people out, so any doubt is an error.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use chatauth_model::time::Timestamp;
use chatauth_model::{EntryId, EntryRef, Login, Unavailable};

use super::CLOCK_SKEW;
use super::changes::GroupMembers;
use super::connection::{Connection, NOTHING};
use super::dn::Dn;
use super::entry::Entry;
use super::expansion::{Expansion, Key, Kind};
use super::fault::Fault;
use super::groups::Questions;
use super::pages::{PAGE, Query};
use super::person::{Membership, Person, Photo};
use super::race::within;
use super::schema::{ANYTHING, any};
use super::server::Role;
use super::settings::Preset;
use super::{Directory, dates};

/// A page is held in memory, and photos can be large.
const PHOTOS_PER_PAGE: i32 = 25;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ListedUser {
    pub person: Person,
    pub membership: Membership,
    /// For each of the `groups` that were asked about: whether the person is in it, nested groups included.
    /// `None` if that group could not be read or does not exist.
    pub in_groups: Vec<Option<bool>>,
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Listing {
    /// Why a group asked about is in doubt, by its index.
    pub doubtful_groups: Vec<(usize, String)>,
    /// Entries that lack an id or a login, as one line of text, if any.
    pub skipped: Option<String>,
    #[doc(hidden)]
    pub members: GroupMembers,
}

impl Directory {
    /// Whether this DN could be a group of this directory, judged by the settings alone.
    pub fn may_hold(&self, group: &Dn) -> bool {
        let context = self.base.naming_context();
        let is_inside = if self.settings.preset == Preset::ActiveDirectory {
            // A child domain's names end in its parent's.
            context.is_root() || group.naming_context() == context
        } else {
            group.is_under(&context) || group.is_under(&self.group_base)
        };
        !group.is_own() && (is_inside || self.configured_groups().any(|dn| dn == group))
    }

    pub async fn has_group(&self, group: &Dn) -> Result<bool, Unavailable> {
        self.on_one_server(async |connection| self.exists(connection, group).await).await
    }

    /// Hands over every user. After an error, those handed over so far are not all.
    pub async fn list_users(&self, groups: &[Dn], take: impl FnMut(ListedUser)) -> Result<Listing, Unavailable> {
        let search = (self.schema.all_users(), self.listed_attributes(groups));
        self.on_one_server(async |connection| self.list_users_on(connection, [search], groups, take).await).await
    }

    /// One person by permanent id, decided by the login's own code. `None` only if the entry is surely gone.
    pub async fn read_user(&self, entry: &EntryRef, groups: &[Dn]) -> Result<Option<ListedUser>, Unavailable> {
        self.read_user_as(entry, None, groups, Timestamp::MAX).await
    }

    /// The same, but an entry that has lost its login is judged under `login`, and counts if it is not admitted `now`.
    pub async fn read_user_as(
        &self,
        entry: &EntryRef,
        login: Option<&Login>,
        groups: &[Dn],
        now: Timestamp,
    ) -> Result<Option<ListedUser>, Unavailable> {
        self.on_one_server(async |connection| {
            let Some(mut found) = self.sole_entry(connection, entry, &self.dated_attributes(groups)).await? else {
                return Ok(None);
            };
            let (person, fault) = match (Person::read(&found, self.name(), &self.schema), login) {
                (Err(fault), Some(login)) => {
                    found.add(&self.schema.login, login.as_str());
                    (Person::read(&found, self.name(), &self.schema)?, Some(fault))
                }
                (person, _) => (person?, None),
            };
            for group in self.settings.required_groups.iter().filter(|group| !group.is_own()) {
                if !self.exists(connection, group).await? {
                    return Err(missing(group, "required_groups"));
                }
            }
            let user = self.ask_about(connection, person, groups).await?;
            // The login may only be hidden from us.
            fault.filter(|_| user.person.admit(&user.membership, now).is_ok()).map_or(Ok(()), Err)?;
            let is_outside = !user.membership.admitted || user.in_groups.contains(&Some(false));
            if is_outside && self.settings.preset != Preset::ActiveDirectory {
                // A login passes over referrals, behind which a nested group may lie.
                let (base, attributes) = (&self.base_for(groups), &["1.1".to_owned()]);
                let query =
                    Query { base, setting: "group_base_dn", filter: "(objectClass=referral)", attributes, page: PAGE };
                self.each_entry(connection, &query, |_| Ok(())).await?;
            }
            Ok(Some(user))
        })
        .await
    }

    /// Whether the last of these reads went to another server than they did `ago`. That one may know more.
    pub fn has_failed_over(&self, ago: Duration) -> bool {
        self.failovers.has_changed(ago)
    }

    /// With `since`, only entries modified since about then, with or without a photo now. Without, all
    /// that have a photo.
    pub async fn list_photos(
        &self,
        since: Option<Timestamp>,
        mut take: impl FnMut(EntryId, Option<Photo>),
    ) -> Result<(), Unavailable> {
        let schema = &self.schema;
        if schema.photo.is_empty() {
            return Ok(());
        }
        let test = match since.map(|time| time.minus(CLOCK_SKEW).to_string()) {
            Some(time) => {
                let digits: String = time.chars().filter(char::is_ascii_digit).take(14).collect();
                if self.settings.preset == Preset::ActiveDirectory {
                    format!("(whenChanged>={digits}.0Z)")
                } else {
                    format!("(modifyTimestamp>={digits}Z)")
                }
            }
            None => any(schema.photo.iter().map(|attribute| format!("({attribute}=*)"))),
        };
        let filter = format!("(&{test}{})", schema.all_users());
        let attributes: Vec<String> = schema.photo.iter().chain([&schema.id]).cloned().collect();
        let query = Query { page: PHOTOS_PER_PAGE, ..self.users(&filter, &attributes) };
        let each = |entry: Entry| {
            let photo = Photo::of(&entry, schema);
            if let Some(id) = schema.id_of(&entry).filter(|_| since.is_some() || photo.is_some()) {
                take(EntryId::new(self.name(), &id), photo);
            }
            Ok(())
        };
        self.on_one_server(async |connection| self.each_entry(connection, &query, each).await).await
    }

    /// Unlike [`Self::photo`], tells an outage from no photo.
    pub async fn read_photo_of(&self, entry: &EntryRef) -> Result<Option<Photo>, Unavailable> {
        if self.schema.photo.is_empty() {
            return Ok(None);
        }
        let read = async |connection: &mut Connection| self.sole_entry(connection, entry, &self.schema.photo).await;
        Ok(self.on_one_server(read).await?.and_then(|found| Photo::of(&found, &self.schema)))
    }

    /// A page's cookie means nothing on another connection.
    pub(super) async fn on_one_server<T>(
        &self,
        work: impl AsyncFnOnce(&mut Connection) -> Result<T, Fault>,
    ) -> Result<T, Unavailable> {
        if self.settings.user_dn_template.is_some() {
            let advice = "with user_dn_template, users cannot be looked up; search with bind_dn instead";
            return Err(self.outage(&Fault::Doubt(advice.to_owned())));
        }
        let mut lease = self.bounded(self.pool.lease(Role::Search)).await?;
        let is_first = self.pool.servers.first().is_some_and(|first| lease.is_to(first));
        self.failovers.note(lease.connection().peer, is_first);
        let outcome = Box::pin(work(lease.connection())).await;
        lease.finish(outcome).map_err(|fault| self.outage(&fault))
    }

    pub(super) async fn expand_all(&self, connection: &mut Connection, groups: &[Dn]) -> Result<Expansion, Fault> {
        let all: Vec<&Dn> = groups.iter().chain(self.configured_groups()).collect();
        self.expand(connection, &all, &self.base_for(groups)).await
    }

    /// Each of `searches` is a filter, and the attributes to read.
    pub(super) async fn list_users_on(
        &self,
        connection: &mut Connection,
        searches: impl IntoIterator<Item = (String, Vec<String>)>,
        groups: &[Dn],
        mut take: impl FnMut(ListedUser),
    ) -> Result<Listing, Fault> {
        let configured: Vec<&Dn> = self.configured_groups().collect();
        let base = self.base_for(groups);
        let wide = self.expand_all(connection, groups).await?;
        // Admission must not follow a group that lies beyond a login's search.
        let narrow = if base == self.group_base || configured.is_empty() {
            None
        } else {
            Some(self.expand(connection, &configured, &self.group_base).await?)
        };
        let admission = narrow.as_ref().unwrap_or(&wide);
        if let Some(group) = self.settings.required_groups.iter().find(|dn| admission.is_missing(Key::of(dn))) {
            return Err(missing(group, "required_groups"));
        } else if let Some(cause) = configured.iter().find_map(|dn| admission.doubt(Key::of(dn))) {
            return Err(Fault::Doubt(cause.clone()));
        }
        let asked: Vec<Key> = groups.iter().map(Key::of).collect();
        let doubts = groups.iter().zip(&asked).map(|(dn, key)| {
            let absent = wide.is_missing(*key).then(|| missing(dn, "the group's DN").to_string());
            absent.or_else(|| wide.doubt(*key).cloned())
        });
        let doubts: Vec<Option<String>> = doubts.collect();
        let known: Vec<bool> = doubts.iter().map(Option::is_none).collect();
        let configured: Vec<(Key, &Dn)> = configured.into_iter().map(|dn| (Key::of(dn), dn)).collect();
        let membership_in = |found: &HashSet<Key>| {
            let held = configured.iter().filter(|(key, _)| found.contains(key));
            self.membership_in(&held.map(|(_, dn)| (*dn).clone()).collect::<Vec<_>>())
        };

        let (mut places, mut unsure, mut skipped, mut first_skipped) = (HashMap::new(), Vec::new(), 0_usize, None);
        let mut each = |entry: Entry| {
            let person = match Person::read(&entry, self.name(), &self.schema) {
                Ok(person) => person,
                Err(fault) => {
                    skipped += 1;
                    first_skipped.get_or_insert(fault);
                    return Ok(());
                }
            };
            let place = Key::new(Kind::Entry, &entry.dn);
            match places.insert(Key::new(Kind::Id, person.link.entry.as_str()), place) {
                // Pages can shift.
                Some(earlier) if earlier == place => return Ok(()),
                Some(_) => return Err(self.shared_id(&entry)),
                None => {}
            }
            let Some(found) = wide.groups_of(&person) else {
                unsure.push(person);
                return Ok(());
            };
            let admitting = narrow.as_ref().and_then(|narrow| narrow.groups_of(&person));
            let in_groups = asked.iter().zip(&known).map(|(key, known)| known.then(|| found.contains(key))).collect();
            take(ListedUser { membership: membership_in(admitting.as_ref().unwrap_or(&found)), in_groups, person });
            Ok(())
        };
        for (filter, attributes) in searches {
            self.each_entry(connection, &self.users(&filter, &attributes), &mut each).await?;
        }
        for person in unsure {
            let user = self.ask_about(connection, person, groups).await?;
            let in_groups = user.in_groups.iter().zip(&known).map(|(is_in, known)| is_in.filter(|_| *known)).collect();
            take(ListedUser { in_groups, ..user });
        }
        Ok(Listing {
            doubtful_groups: doubts.into_iter().enumerate().filter_map(|(at, doubt)| Some((at, doubt?))).collect(),
            skipped: first_skipped.map(|fault| format!("{skipped} skipped; {fault}").replace(char::is_control, " ")),
            members: GroupMembers(wide.into()),
        })
    }

    /// Decides as a login does.
    async fn ask_about(&self, connection: &mut Connection, person: Person, groups: &[Dn]) -> Result<ListedUser, Fault> {
        let limit = self.settings.timeout.0;
        let membership = within(limit, self.search_membership(connection, &person)).await?;
        let (mut in_groups, mut open) = (self.decide_many(connection, &person, groups).await?, Vec::new());
        for (group, is_in) in groups.iter().zip(&in_groups) {
            if is_in.is_none() && self.exists(connection, group).await? {
                open.push(group.clone());
            }
        }
        let questions = Questions { any_of: [&[], &[]], each_of: &open, base: &self.base_for(groups) };
        let found = within(limit, self.search_groups(connection, &person, &questions)).await?;
        for (group, is_in) in groups.iter().zip(&mut in_groups).filter(|(group, _)| open.contains(group)) {
            *is_in = Some(found.contains(group));
        }
        Ok(ListedUser { person, membership, in_groups })
    }

    async fn sole_entry(
        &self,
        connection: &mut Connection,
        link: &EntryRef,
        attributes: &[String],
    ) -> Result<Option<Entry>, Fault> {
        let (filter, mut found) = (self.schema.user_with_id(link.entry.value()), None);
        self.each_entry(connection, &self.users(&filter, attributes), |entry| {
            found.replace(entry).map_or(Ok(()), |other| Err(self.shared_id(&other)))
        })
        .await?;
        if found.is_none() && Dn::parse(&link.dn).is_some_and(|dn| dn.is_under(&self.base)) {
            // A search by an id that we may not see finds nothing either.
            let (users, wanted) = (self.schema.all_users(), &self.schema.wanted);
            if let Some(entry) = within(self.settings.timeout.0, connection.read(&link.dn, &users, wanted)).await?
                && Person::read(&entry, self.name(), &self.schema)?.link.entry == link.entry
            {
                let id = &self.schema.id;
                return Err(Fault::Doubt(format!("a search by {id} misses {}; let bind_dn search by it", entry.dn)));
            }
        }
        Ok(found)
    }

    async fn exists(&self, connection: &mut Connection, group: &Dn) -> Result<bool, Fault> {
        Ok(within(self.settings.timeout.0, connection.read(&group.to_string(), ANYTHING, NOTHING)).await?.is_some())
    }

    pub(super) fn users<'a>(&'a self, filter: &'a str, attributes: &'a [String]) -> Query<'a> {
        Query { base: &self.base, setting: "base_dn", filter, attributes, page: PAGE }
    }

    pub(super) fn listed_attributes(&self, groups: &[Dn]) -> Vec<String> {
        let more = self.schema.grouping.iter().filter(|name| !groups.is_empty() && !self.schema.wanted.contains(name));
        self.schema.wanted.iter().chain(more).cloned().collect()
    }

    pub(super) fn dated_attributes(&self, groups: &[Dn]) -> Vec<String> {
        self.listed_attributes(groups).into_iter().chain([dates::MODIFIED.to_owned()]).collect()
    }

    /// Where groups nested in `groups` are searched.
    pub(super) fn base_for(&self, groups: &[Dn]) -> Dn {
        let widening = groups.iter().filter(|_| self.settings.group_base_dn.is_none());
        widening.fold(self.group_base.clone(), |shared, group| shared.common_base(group).unwrap_or(shared))
    }

    fn shared_id(&self, entry: &Entry) -> Fault {
        Fault::Doubt(format!(
            "{} shares its {} with another entry; give each its own, or set attributes.id to one that is unique",
            entry.dn, self.schema.id
        ))
    }
}

fn missing(group: &Dn, setting: &'static str) -> Fault {
    Fault::NoBase { dn: group.to_string(), setting }
}
