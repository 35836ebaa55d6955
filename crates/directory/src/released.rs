//! Names that an earlier release had.

use chatauth_model::{Account, EntryRef, Unavailable};

use crate::{Directories, Directory, Dn, Membership, Person};

pub use crate::Membership as Standing;

#[doc(hidden)]
impl Directory {
    #[deprecated = "use find_entry"]
    pub async fn find_link(&self, link: &EntryRef) -> Result<Option<Person>, Unavailable> {
        self.find_entry(link).await
    }

    #[deprecated = "use membership"]
    pub async fn standing(&self, person: &Person) -> Result<Membership, Unavailable> {
        self.membership(person).await
    }
}

/// Use the core's `Groups`, which knows chatauth's own groups too.
pub struct GroupSet(Vec<Dn>);

impl GroupSet {
    pub fn new(directories: &Directories, groups: &[Dn]) -> Result<Self, String> {
        directories.check_groups(groups).map(|()| Self(groups.to_vec()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub async fn includes(&self, directories: &Directories, account: &Account) -> Result<bool, Unavailable> {
        Ok(!directories.groups_among(account, &self.0).await?.is_empty())
    }
}
