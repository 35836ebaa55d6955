use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct ListenAddress(pub SocketAddr);

impl ListenAddress {
    pub fn is_loopback(self) -> bool {
        self.0.ip().to_canonical().is_loopback()
    }
}

impl TryFrom<String> for ListenAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let numeric = text.trim().replacen("localhost:", "127.0.0.1:", 1);
        numeric
            .parse()
            .map(Self)
            .map_err(|_| format!("{text:?} is not an IP address with a port; write one such as \"127.0.0.1:5000\""))
    }
}
