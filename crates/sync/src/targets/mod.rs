//! The chat servers, a file or folder each.

mod ejabberd;
mod http;
mod prosody;
mod session_holder;
mod synapse;
mod tinode;
mod xmpp;

pub(crate) use ejabberd::Ejabberd;
pub use ejabberd::EjabberdSettings;
pub(crate) use prosody::Prosody;
pub use prosody::ProsodySettings;
pub(crate) use session_holder::HeldSessions;
pub use session_holder::{SessionHolder, Undelivered};
pub(crate) use synapse::Synapse;
pub use synapse::SynapseSettings;
pub(crate) use tinode::{Leaver, PLUGIN_NOT_CALLED, RootSession, Secrets, Tinode};
