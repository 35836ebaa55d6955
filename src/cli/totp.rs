//! `chatauth account totp …`

use std::io::{IsTerminal, stdout};

use anyhow::{Result, anyhow};
use chatauth_endpoints::admin::{AccountView, Enrolment};
use clap::Subcommand;
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use reqwest::Method;
use serde_json::Value;

use super::client::{Client, send};
use super::output::Output;
use super::target::Target;

#[derive(Subcommand)]
pub enum Command {
    /// Give an account a second factor, in place of any that it has, and show its QR code
    #[command(alias = "enroll")]
    Enrol(Target),
    /// Take an account's second factor away
    Remove(Target),
}

impl Command {
    pub async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Enrol(target) => {
                let enrolment: Enrolment = client.post(&target.path("/totp"), &Value::Null).await?;
                let Enrolment { login, uri, .. } = &enrolment;
                let text = format!(
                    "{}\n{uri}\n\nFrom now on {login} types the password, a colon and the app's six digits.",
                    qr_code(uri)?
                );
                output.print(&enrolment, &text)
            }
            Self::Remove(target) => {
                let account: AccountView =
                    send(client.request(Method::DELETE, &target.path("/totp"))).await?.json().await?;
                output.print(&account, &format!("Removed the second factor of {}.", account.login))
            }
        }
    }
}

fn qr_code(uri: &str) -> Result<String> {
    let picture =
        QrCode::new(uri).map_err(|error| anyhow!("cannot draw a QR code: {error:?}"))?.render::<Dense1x2>().build();
    // Black on white whatever the terminal's theme, since many apps cannot scan the reverse.
    let (start, end) = if stdout().is_terminal() { ("\x1b[30;107m", "\x1b[0m\n") } else { ("", "\n") };
    Ok(picture.lines().flat_map(|line| [start, line, end]).collect())
}
