//! Who was in which group at one time, so that a change to a group leads to just the people whom it concerns.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use chatauth_model::Unavailable;

use crate::Directory;
use crate::dn::Dn;
use crate::expansion::{Expansion, Key, Kind};
use crate::person::Person;

/// A short hash of a user's DN or login. If two are equal by chance, someone is looked at needlessly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Name(u32);

impl Name {
    /// Stands for all the logins of someone who has several. Every change to a group's members includes it.
    const SEVERAL: Self = Self(0);

    pub(super) fn of_dn(dn: &str) -> Option<Self> {
        Dn::parse(dn).filter(|dn| !dn.is_root()).map(|dn| Self(Key::of(&dn).short()))
    }

    /// Those by which a group can list this person.
    pub fn of(person: &Person) -> [Self; 2] {
        let login = match &person.spellings[..] {
            [login] => Self(Key::new(Kind::LowerCaseLogin, login.trim().to_lowercase()).short()),
            _ => Self::SEVERAL,
        };
        [Self::of_dn(&person.link.dn).unwrap_or(Self::SEVERAL), login]
    }
}

#[derive(Clone, Default)]
pub struct GroupMembers(pub(crate) Arc<Expansion>);

impl fmt::Debug for GroupMembers {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("GroupMembers")
    }
}

impl GroupMembers {
    /// Who has joined or left a group. `None` if the groups themselves have changed, which may concern anyone.
    pub fn changed_since(&self, earlier: &Self) -> Option<HashSet<Name>> {
        let mut names: HashSet<Name> = self.0.changed_members(&earlier.0)?.map(|key| Name(key.short())).collect();
        if !names.is_empty() {
            names.insert(Name::SEVERAL);
        }
        Some(names)
    }
}

impl Directory {
    /// What a listing with these `groups` would return as its `members`.
    #[doc(hidden)]
    pub async fn group_members(&self, groups: &[Dn]) -> Result<GroupMembers, Unavailable> {
        let members = self.on_one_server(async |connection| self.expand_all(connection, groups).await).await?;
        Ok(GroupMembers(Arc::new(members)))
    }
}
