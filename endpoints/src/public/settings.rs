use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::integrations::HomeserverUrl;

/// The protocols' share of the settings under `public`.
#[derive(Debug, Clone)]
pub struct PublicSettings {
    pub server_name: String,
    /// Ends in a slash.
    pub base_url: Option<Url>,
    pub trusted_proxies: Vec<Network>,
    pub homeservers: BTreeMap<String, HomeserverUrl>,
    pub requests_per_minute: NonZeroU32,
}

impl Default for PublicSettings {
    fn default() -> Self {
        Self {
            server_name: String::new(),
            base_url: None,
            trusted_proxies: Vec::new(),
            homeservers: BTreeMap::new(),
            requests_per_minute: NonZeroU32::MAX,
        }
    }
}

impl PublicSettings {
    /// The URL at which browsers reach one of our paths.
    pub fn url_of(&self, path: &str) -> Option<Url> {
        self.base_url.as_ref()?.join(path.trim_start_matches('/')).ok()
    }
}

/// One address, or a range in CIDR notation.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Network(IpNet);

impl Network {
    pub(crate) fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl TryFrom<String> for Network {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        network.map(Self).ok_or("write an address or a range, such as \"10.0.0.0/8\"")
    }
}

impl From<Network> for String {
    fn from(network: Network) -> Self {
        network.0.to_string()
    }
}
