//! Finds out the settings for a server of which little more than the address is known, for `init`.
//!
//! Each function works on the first of `urls`.

mod certificates;
mod groups;
mod server;
mod users;

pub use certificates::{OfferedCertificate, offered_certificates};
pub use groups::Groups;
pub use server::{Obstacle, reach};
pub use users::{UserTree, find_users};
