//! `chatauth provider …`

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::Value;

use super::client::Client;
use super::output::Output;
use crate::config::Config;

#[derive(Subcommand)]
pub enum Command {
    /// Sign with a new key from now on; the last one stays published until the next rotation
    RotateKey,
}

impl Command {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        ensure!(config.provider.is_some(), "the OpenID provider is off; add \"provider\" to the settings");
        let key: Value = Client::connect(config).await?.post("/v1/provider/rotate-key", &Value::Null).await?;
        output.print(&key, &format!("The key {} signs from now on.", key["kid"].as_str().unwrap_or_default()))
    }
}
