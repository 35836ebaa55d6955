//! A small client of Tinode's WebSocket. It knows Tinode's frames, and nothing of chatauth's accounts.

mod connection;
mod error;
mod groups;
mod users;

pub use connection::{Connection, LoggedIn, Server};
pub use error::{Error, advice};
pub use groups::{MEMBER, MEMBER_WHO_CANNOT_INVITE, NewGroup};
pub use users::{REMOVE, User};
