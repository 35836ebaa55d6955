//! Other chat servers' ways of asking about a password: Synapse's, and that of the XMPP servers.
//! An outage is always a 5xx here, never a "no".

mod failure;
mod login;
mod settings;
mod synapse;
mod xmpp;

pub use settings::BridgeSettings;

use crate::route::Route;

pub(crate) fn routes() -> Vec<Route> {
    synapse::routes().into_iter().chain(xmpp::routes()).collect()
}
