//! The chat servers, a file or folder each.

pub mod ejabberd;
mod http;
pub mod prosody;
mod session_holder;
pub mod synapse;
mod tinode;
mod xmpp;

pub(crate) use session_holder::HeldSessions;
pub use session_holder::{SessionHolder, Undelivered};
pub(crate) use tinode::{Leaver, PLUGIN_NOT_CALLED, RootSession, Secrets, Tinode};
