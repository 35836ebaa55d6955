//! Other chat servers' ways of asking about a password: Synapse's, and that of the XMPP servers.
//! An outage is always a 5xx here, never a "no".

mod synapse;
mod xmpp;

use actix_web::HttpResponse;
use chatauth_identity::Unavailable;
use serde::{Deserialize, Serialize};

use crate::route::Route;

#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BridgeSettings {
    /// The Matrix and XMPP domains that we answer for. Default: any.
    pub domains: Vec<String>,
}

impl BridgeSettings {
    fn serves(&self, domain: &str) -> bool {
        self.domains.is_empty() || self.domains.iter().any(|ours| ours.to_lowercase() == domain.to_lowercase())
    }
}

pub(crate) fn routes() -> Vec<Route> {
    synapse::routes().into_iter().chain(xmpp::routes()).collect()
}

fn outage(cause: &Unavailable) -> HttpResponse {
    tracing::error!(cause = cause.to_string(), "cannot serve a chat server's request");
    HttpResponse::ServiceUnavailable().content_type("text/plain").body("unavailable")
}

/// `cause` names a field, and never quotes a value.
fn malformed(cause: &str) -> HttpResponse {
    tracing::warn!(cause, "malformed request from a chat server");
    HttpResponse::BadRequest().content_type("text/plain").body(cause.to_owned())
}
