//! `chatauth account sign-out`

use std::fmt::Write;

use anyhow::Result;
use chatauth_endpoints::admin::SignedOut;
use serde_json::Value;

use super::client::Client;
use super::output::Output;
use super::target::Target;

pub async fn run(client: &Client, target: &Target, output: Output) -> Result<()> {
    let answer: SignedOut = client.post(&target.path("/sign-out"), &Value::Null).await?;
    output.print(&answer, &in_words(&answer)?)
}

pub fn in_words(answer: &SignedOut) -> Result<String> {
    let mut text = format!("Sessions of {}:\n", answer.login);
    let width = answer.places.iter().map(|place| place.name.len()).max().unwrap_or_default();
    for place in &answer.places {
        let colon = if place.detail.is_empty() { "" } else { ": " };
        writeln!(text, "  {:width$}  {}{colon}{}", place.name, place.state.in_words(), place.detail)?;
    }
    Ok(text + "A chat server or app that is not listed keeps its sessions.")
}
