//! A directory, with the rooms' groups to ask it about.

use std::rc::Rc;

use chatauth_identity::directory::{Directories, Directory, Dn, ListedUser};
use chatauth_identity::model::{GroupName, Level, Login, Tag};
use chatauth_identity::time::Timestamp;

use crate::plan::{DirectoryPhoto, DirectoryUser};
use crate::rooms::{RoomList, RoomSettings};
use crate::settings::SyncSettings;

pub(crate) struct Source<'a> {
    /// The directory's index in the settings.
    pub index: usize,
    pub directory: &'a Directory,
    settings: &'a SyncSettings,
    rooms: Rc<RoomList>,
}

impl<'a> Source<'a> {
    pub fn all(directories: &'a Directories, settings: &'a SyncSettings, rooms: &Rc<RoomList>) -> Vec<Self> {
        let source = |(index, directory)| Self { index, directory, settings, rooms: Rc::clone(rooms) };
        directories.iter().enumerate().map(source).collect()
    }

    pub fn place(&self) -> String {
        format!("directory {}", self.directory.name())
    }

    pub fn groups(&self) -> &[Dn] {
        &self.rooms.asked[self.index].groups
    }

    /// The groups and subtrees whose changes must be reported.
    pub fn watched(&self) -> Vec<Dn> {
        let named = self.settings.rooms.iter().flat_map(RoomSettings::groups);
        named.filter(|group| self.directory.may_hold(group)).cloned().collect()
    }

    /// The user, with what the directory's settings give these groups of our own.
    pub fn with_own_groups(&self, mut user: ListedUser, own: &[GroupName]) -> ListedUser {
        let own: Vec<Dn> = own.iter().map(Dn::own).collect();
        user.membership = self.directory.with_own_groups(user.membership, &own);
        user
    }

    /// Whether `create_users` concerns this entry. The account with which we search is no colleague.
    pub fn wants_user(&self, ListedUser { person, membership, .. }: &ListedUser, now: Timestamp) -> bool {
        let is_ours = |name: &String| match Dn::parse(name) {
            Some(dn) => Dn::parse(&person.link.dn) == Some(dn),
            None => {
                name.split('@').next().and_then(|name| Login::parse(name.rsplit('\\').next()?)).as_ref()
                    == Some(&person.login)
            }
        };
        person.admit(membership, now).is_ok() && !self.directory.settings().bind_dn.as_ref().is_some_and(is_ours)
    }

    pub fn listed(
        &self,
        ListedUser { person, membership, in_groups, .. }: ListedUser,
        photo: DirectoryPhoto,
    ) -> DirectoryUser {
        let name_tags = || Tag::of_name(person.name.as_deref(), &person.login, person.email.as_deref());
        DirectoryUser {
            directory: self.index,
            tags: self.settings.name_tags.then(name_tags),
            name: person.name,
            photo,
            in_groups: self.rooms.asked[self.index].by_room(&in_groups),
            is_root: membership.level == Level::Root,
        }
    }
}
