use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BridgeSettings {
    /// The Matrix and XMPP domains whose logins chatauth checks. Default: any domain.
    pub domains: Vec<String>,
}

impl BridgeSettings {
    pub(super) fn serves(&self, domain: &str) -> bool {
        self.domains.is_empty() || self.domains.iter().any(|ours| ours.to_lowercase() == domain.to_lowercase())
    }
}
