//! The rooms that sync keeps: those that the settings name, and one for each group under a subtree.

mod settings;
mod subtrees;

use chatauth_identity::directory::{Directories, Dn};
use chatauth_identity::model::{EntryId, GroupName};

use crate::context::fingerprint;
use crate::target::Kind;
pub use settings::RoomSettings;
use settings::TakeOver;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct WantedRoom {
    pub name: String,
    groups: Vec<Dn>,
    pub take_over: TakeOver,
    /// For a group under a subtree.
    pub found: Option<Found>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Found {
    /// The directory's place in the settings.
    directory: usize,
    pub id: Option<EntryId>,
    /// The group is no longer there, so its room is left as it is.
    is_gone: bool,
}

impl WantedRoom {
    /// Stands for its groups, in any order. It is stored.
    fn fingerprint(&self) -> u64 {
        let mut groups: Vec<String> = self.groups.iter().map(Dn::canonical).collect();
        groups.sort_unstable();
        groups.dedup();
        fingerprint(groups.join("\n").as_bytes())
    }

    /// The key of its record.
    pub fn key(&self, kind: Kind) -> String {
        format!("{}:{:016x}", kind.name, self.fingerprint())
    }

    pub fn is_gone(&self) -> bool {
        self.found.as_ref().is_some_and(|found| found.is_gone)
    }

    pub fn has_group_named(&self, name: &str) -> bool {
        self.groups.iter().any(|group| group.name() == name.to_lowercase())
    }

    fn own_groups(&self) -> impl Iterator<Item = &Dn> {
        self.groups.iter().filter(|group| group.is_own())
    }

    /// Whether someone belongs in it, by what their directory says and by their groups of our own.
    pub fn has_member(&self, in_directory: Option<bool>, own: &[GroupName]) -> Option<bool> {
        if self.own_groups().any(|group| own.iter().any(|name| name.as_str() == group.name())) {
            Some(true)
        } else if self.groups.iter().all(Dn::is_own) {
            Some(false)
        } else {
            in_directory.filter(|_| !self.is_gone())
        }
    }
}

/// What one directory is asked about.
#[derive(Clone, Default)]
pub(crate) struct Asked {
    pub groups: Vec<Dn>,
    /// For each room, the places of its groups among those.
    of_rooms: Vec<Vec<usize>>,
}

impl Asked {
    /// From an answer for each group, one for each room. `None` where that is in doubt.
    pub fn by_room(&self, answers: &[Option<bool>]) -> Vec<Option<bool>> {
        let answer = |places: &Vec<usize>| {
            let any = |wanted| places.iter().any(|place| answers.get(*place).copied().flatten() == wanted);
            if any(Some(true)) { Some(true) } else { (!any(None)).then_some(false) }
        };
        self.of_rooms.iter().map(answer).collect()
    }
}

/// A room keeps its index for as long as the process runs, so that what was planned with an earlier list still holds.
#[derive(Clone, Default)]
pub(crate) struct RoomList {
    pub rooms: Vec<WantedRoom>,
    /// One for each directory.
    pub asked: Vec<Asked>,
}

impl RoomList {
    /// Without the rooms under subtrees.
    pub fn new(settings: &[RoomSettings], directories: &Directories) -> Self {
        let mut rooms: Vec<WantedRoom> = Vec::new();
        for item in settings.iter().filter(|item| !item.is_subtree) {
            let (groups, take_over) = (item.groups().cloned(), item.take_over.clone());
            match rooms.iter_mut().find(|room| room.name.trim() == item.name.trim()) {
                Some(room) => {
                    room.groups.extend(groups);
                    room.take_over = take_over.or(&room.take_over);
                }
                None => {
                    rooms.push(WantedRoom {
                        name: item.name.clone(),
                        groups: groups.collect(),
                        take_over,
                        found: None,
                    });
                }
            }
        }
        Self::of(rooms, directories)
    }

    fn of(rooms: Vec<WantedRoom>, directories: &Directories) -> Self {
        let mut asked = Vec::new();
        for (index, directory) in directories.iter().enumerate() {
            let mut groups: Vec<Dn> = Vec::new();
            let mut place = |group: &Dn| {
                groups.iter().position(|known| known == group).unwrap_or_else(|| {
                    groups.push(group.clone());
                    groups.len() - 1
                })
            };
            let places = |room: &WantedRoom| {
                let is_here = room.found.as_ref().is_none_or(|found| found.directory == index && !found.is_gone);
                room.groups.iter().filter(|group| is_here && directory.may_hold(group)).map(&mut place).collect()
            };
            let of_rooms = rooms.iter().map(places).collect();
            asked.push(Asked { groups, of_rooms });
        }
        Self { rooms, asked }
    }

    /// The names of two rooms that have the same groups. Their records could not be told apart.
    pub fn twins(&self) -> Option<(&str, &str)> {
        let prints: Vec<u64> = self.rooms.iter().map(WantedRoom::fingerprint).collect();
        self.rooms.iter().zip(&prints).enumerate().find_map(|(at, (room, print))| {
            Some((&*self.rooms[prints[..at].iter().position(|earlier| earlier == print)?].name, &*room.name))
        })
    }
}
