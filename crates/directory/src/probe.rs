//! Asks a directory's servers how they are now.

use std::time::Duration;

use futures_util::future::join_all;

use super::Directory;
use super::race::within;
use super::server::LdapServer;

/// How long the console's status page waits for a server.
const PATIENCE: Duration = Duration::from_secs(3);

impl Directory {
    /// Each server's URL, and what keeps it from serving.
    pub async fn probe(&self) -> Vec<(&str, Option<String>)> {
        let fault =
            async |server: &LdapServer| within(PATIENCE, server.probe()).await.err().map(|fault| fault.to_string());
        let faults = join_all(self.pool.servers.iter().map(|server| fault(server))).await;
        self.pool.servers.iter().map(|server| server.url.0.as_str()).zip(faults).collect()
    }
}
