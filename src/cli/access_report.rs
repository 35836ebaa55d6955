//! `chatauth access-report`

use std::io::{Write, stdout};

use anyhow::{Context, Result};
use reqwest::Method;

use super::client::{Client, send};
use super::output::Output;
use crate::config::Config;

pub async fn run(config: &Config, output: Output) -> Result<()> {
    // Nothing comes until the directories are listed.
    let client = Client::connect(config).await?.without_deadline()?;
    let path = if output.json { "/v1/access-report/json" } else { "/v1/access-report/csv" };
    let mut response = send(client.request(Method::GET, path)).await?;
    while let Some(part) = response.chunk().await.context("the report is incomplete; the log has the cause")? {
        stdout().write_all(&part)?;
    }
    Ok(stdout().flush()?)
}
