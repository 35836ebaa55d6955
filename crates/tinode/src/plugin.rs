//! Finding out whether Tinode calls chatauth's plugin.

use serde_json::json;

use crate::connection::Connection;
use crate::error::Error;

/// The plugin answers a `login` or an `acc` with this scheme itself.
pub const PROBE_SCHEME: &str = "chatauth-probe";
/// Its answer, which Tinode itself never gives.
pub const PROBE_ANSWER: u16 = 418;

impl Connection {
    /// Whether Tinode shows the plugin both kinds of frame that can hold a token. It changes nothing.
    pub async fn calls_plugin(&mut self) -> Result<bool, Error> {
        for frame in ["login", "acc"] {
            match self.ask(frame, json!({ "scheme": PROBE_SCHEME })).await {
                Err(Error::Refused { code: PROBE_ANSWER, .. }) => {}
                Ok(_) | Err(Error::Refused { .. }) => return Ok(false),
                Err(outage) => return Err(outage),
            }
        }
        Ok(true)
    }
}
