//! An item of `sync.rooms`.

use chatauth_identity::directory::{Directories, Dn, GroupSetting};
use serde::{Deserialize, Serialize};

use crate::target::Kind;

const LONGEST_NAME: usize = 255;

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "Written", into = "Written")]
#[schemars(with = "Written")]
#[non_exhaustive]
pub struct RoomSettings {
    /// The first of its groups, or the subtree that holds them.
    pub group: Dn,
    /// Empty for a subtree.
    pub name: String,
    more_groups: Vec<Dn>,
    pub(crate) is_subtree: bool,
    pub(crate) take_over: TakeOver,
}

/// [`RoomSettings`] is released with one `group`.
#[derive(Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "RoomSettings", description = "")]
struct Written {
    /// The room's name. Items with the same name are one room. Required unless you set `groups_under`.
    name: Option<String>,
    /// The groups whose members belong in the room. Give each group's DN, or the name of one of chatauth's own.
    #[serde(deserialize_with = "GroupSetting::list")]
    groups: Vec<Dn>,
    /// The same for a single group.
    #[serde(deserialize_with = "one_group")]
    group: Option<Dn>,
    /// Gives each group under this DN a room of its own, with the group's name. Set no other key beside it.
    groups_under: Option<Dn>,
    /// A room that exists, which sync uses instead of making one. It keeps its history and its members.
    take_over: TakeOver,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TakeOver {
    /// The id of a group in Tinode, such as `grpEnF5HOuUFlo`.
    tinode: Option<String>,
    /// The id of a room in Synapse, such as `!AbCd:example.org`.
    synapse: Option<String>,
}

impl TakeOver {
    pub fn on(&self, kind: Kind) -> Option<&str> {
        if kind == Kind::TINODE { self.tinode.as_deref() } else { self.synapse.as_deref() }
    }

    pub fn or(self, other: &Self) -> Self {
        Self { tinode: self.tinode.or(other.tinode.clone()), synapse: self.synapse.or(other.synapse.clone()) }
    }

    /// The pairs of ids that both name for one chat server.
    fn beside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (&'a String, &'a String)> {
        let both = |one: &'a Option<String>, other: &'a Option<String>| one.as_ref().zip(other.as_ref());
        both(&self.tinode, &other.tinode).into_iter().chain(both(&self.synapse, &other.synapse))
    }
}

fn one_group<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Dn>, D::Error> {
    Ok(Option::<GroupSetting>::deserialize(deserializer)?.map(|group| group.0))
}

impl TryFrom<Written> for RoomSettings {
    type Error = &'static str;

    fn try_from(Written { name, groups, group, groups_under, take_over }: Written) -> Result<Self, Self::Error> {
        let mut groups = group.into_iter().chain(groups);
        let (group, name, is_subtree) = match (groups.next(), name, groups_under) {
            (None, None, Some(base)) if take_over == TakeOver::default() => (base, String::new(), true),
            (_, _, Some(_)) => return Err("groups_under names each room after its group; set no other key beside it"),
            (Some(group), Some(name), None) => (group, name, false),
            (Some(_), None, None) => return Err("add the key `name`"),
            (None, _, None) => return Err("add the key `groups` with at least one group, or `groups_under`"),
        };
        Ok(Self { group, name, more_groups: groups.collect(), is_subtree, take_over })
    }
}

impl From<RoomSettings> for Written {
    fn from(RoomSettings { group, name, more_groups, is_subtree, take_over }: RoomSettings) -> Self {
        if is_subtree {
            return Self { groups_under: Some(group), ..Self::default() };
        }
        Self { name: Some(name), group: Some(group), groups: more_groups, groups_under: None, take_over }
    }
}

impl RoomSettings {
    #[doc(hidden)]
    pub fn groups(&self) -> impl Iterator<Item = &Dn> {
        std::iter::once(&self.group).chain(&self.more_groups)
    }

    pub(crate) fn is_same_room(&self, other: &Self) -> bool {
        !self.is_subtree && self.name.trim() == other.name.trim()
    }

    /// An error goes behind this item's path in the config file.
    pub(crate) fn check(&self, earlier: &[Self], directories: &Directories) -> Result<(), String> {
        let is_one_line =
            !self.name.trim().is_empty() && self.name.len() <= LONGEST_NAME && !self.name.contains(char::is_control);
        let TakeOver { tinode, synapse } = &self.take_over;
        let clashes = |other: &Self| {
            self.take_over.beside(&other.take_over).any(|(ours, theirs)| (ours == theirs) != self.is_same_room(other))
        };
        let complaint = if !self.is_subtree && !is_one_line {
            ".name: give one line of at most 255 bytes"
        } else if tinode.as_ref().is_some_and(|id| !id.starts_with("grp") || id.len() != "grpEnF5HOuUFlo".len()) {
            ".take_over.tinode: give the group's id as Tinode shows it, such as \"grpEnF5HOuUFlo\""
        } else if synapse.as_ref().is_some_and(|id| !id.starts_with('!') || id.contains(char::is_whitespace)) {
            ".take_over.synapse: give the room's internal id, which begins with !"
        } else if earlier.iter().any(clashes) {
            ".take_over: one room cannot have two names, nor one name two rooms; see the items above this one"
        } else {
            let key = match (self.is_subtree, self.more_groups.is_empty()) {
                (true, _) => "groups_under",
                (false, true) => "group",
                (false, false) => "groups",
            };
            return self
                .groups()
                .try_for_each(|group| directories.check_group(group).map_err(|cause| format!(".{key}: {cause}")));
        };
        Err(complaint.to_owned())
    }
}
