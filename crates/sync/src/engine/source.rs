//! A directory, with the rooms' groups to ask it about.

use chatauth_identity::directory::{Directories, Directory, Dn, ListedUser};
use chatauth_identity::model::Level;

use crate::plan::{DirectoryPhoto, DirectoryUser};
use crate::settings::RoomSettings;

pub(crate) struct Source<'a> {
    /// The directory's index in the settings.
    pub index: usize,
    pub directory: &'a Directory,
    pub groups: Vec<Dn>,
    /// For each room, whether its group is among `groups`.
    holds: Vec<bool>,
}

impl<'a> Source<'a> {
    pub fn all(directories: &'a Directories, rooms: &[RoomSettings]) -> Vec<Self> {
        let source = |(index, directory): (usize, &'a Directory)| {
            let holds: Vec<bool> = rooms.iter().map(|room| directory.may_hold(&room.group)).collect();
            let groups = rooms.iter().zip(&holds).filter(|(_, holds)| **holds).map(|(room, _)| room.group.clone());
            Self { index, directory, groups: groups.collect(), holds }
        };
        directories.iter().enumerate().map(source).collect()
    }

    pub fn place(&self) -> String {
        format!("directory {}", self.directory.name())
    }

    pub fn listed(&self, user: ListedUser, photo: DirectoryPhoto) -> DirectoryUser {
        let mut answers = user.in_groups.into_iter();
        DirectoryUser {
            directory: self.index,
            name: user.person.name,
            photo,
            in_groups: self
                .holds
                .iter()
                .map(|&holds| if holds { answers.next().flatten() } else { Some(false) })
                .collect(),
            is_root: user.membership.level == Level::Root,
        }
    }
}
