//! The HTTP protocols of chatauth, a folder each. A handler parses, calls the core and maps the result.

pub mod admin;
mod body;
mod health;
mod listener;
pub mod tinode;

pub use listener::{Listener, Shared};
