//! A small client of Tinode's WebSocket. It knows Tinode's frames, and nothing of chatauth's accounts.

mod connection;
mod error;
mod groups;

pub use connection::{Connection, Server};
pub use error::{Error, advice};
pub use groups::NewGroup;
