//! Names that an earlier release had.

use chatauth_model::{EntryRef, Unavailable};

use crate::{Directory, Membership, Person};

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
