//! A small client of Tinode's WebSocket. It knows Tinode's frames, and nothing of chatauth's accounts.

mod connection;
mod error;
mod groups;
mod muting;
mod owners;
mod plugin;
mod search;
mod subscriptions;
mod users;

pub use connection::{Connection, LoggedIn, Server};
pub use error::{Error, advice};
pub use groups::{MEMBER, MEMBER_WHO_CANNOT_INVITE, NewGroup};
pub use owners::Group;
#[doc(hidden)]
pub use plugin::{PROBE_ANSWER, PROBE_SCHEME};
pub use subscriptions::{Listing, Rights};
pub use users::{REMOVE, User};
