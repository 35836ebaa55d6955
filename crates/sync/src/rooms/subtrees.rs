//! Keeps the list of rooms in step with the groups under each `groups_under`.

use chatauth_identity::directory::{Directories, Directory, FoundGroup};

use super::{Found, RoomList, RoomSettings, TakeOver, WantedRoom};

/// A listing reads each group by itself.
const MOST_GROUPS: usize = 1000;

impl RoomList {
    /// The groups under this directory's subtrees.
    pub async fn search(directory: &Directory, settings: &[RoomSettings]) -> Result<Vec<FoundGroup>, String> {
        let mut groups = Vec::new();
        for item in settings.iter().filter(|item| item.is_subtree && directory.may_hold(&item.group)) {
            groups.extend(directory.groups_under(&item.group).await.map_err(|cause| cause.to_string())?);
        }
        if groups.len() > MOST_GROUPS {
            return Err(format!("groups_under has {} groups; narrow it to at most {MOST_GROUPS}", groups.len()));
        }
        Ok(groups)
    }

    /// The list once the directory with this index has shown these groups.
    pub fn with_found(&self, directory: usize, groups: Vec<FoundGroup>, directories: &Directories) -> Self {
        let mut rooms = self.rooms.clone();
        for found in rooms.iter_mut().filter_map(|room| room.found.as_mut()) {
            found.is_gone |= found.directory == directory;
        }
        for FoundGroup { dn, id, name } in groups {
            // A room that the settings name for this group, or that a wider subtree has given it, comes first.
            let has_it = |room: &WantedRoom| {
                !room.is_gone() && room.groups.contains(&dn) && (room.groups.len() == 1 || room.name == name)
            };
            if rooms.iter().any(has_it) {
                continue;
            }
            let was_it = |room: &&mut WantedRoom| {
                room.found
                    .as_ref()
                    .is_some_and(|found| found.is_gone && found.id == id && (id.is_some() || room.groups[0] == dn))
            };
            let found = Some(Found { directory, id: id.clone(), is_gone: false });
            let room = WantedRoom { name, groups: vec![dn.clone()], take_over: TakeOver::default(), found };
            match rooms.iter_mut().find(was_it) {
                Some(earlier) => *earlier = room,
                None => rooms.push(room),
            }
        }
        if rooms == self.rooms { self.clone() } else { Self::of(rooms, directories) }
    }
}
