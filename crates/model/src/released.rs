//! Names that an earlier release had.

use crate::{Account, Address, EntryRef};

#[doc(hidden)]
impl Account {
    #[deprecated = "use trusted_addresses"]
    pub fn vouched_addresses(&self) -> Vec<Address> {
        self.trusted_addresses()
    }

    #[deprecated = "use entry_ref"]
    pub fn link(&self) -> Option<&EntryRef> {
        self.entry_ref()
    }
}
