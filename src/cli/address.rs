//! `chatauth account address …`

use anyhow::Result;
use chatauth_endpoints::admin::AccountView;
use clap::Subcommand;
use reqwest::Method;
use serde_json::json;

use super::client::{Client, send};
use super::output::Output;
use super::target::Target;

#[derive(Subcommand)]
pub enum Command {
    /// Set a local account's mail address, as `account add --email` does
    Set {
        #[command(flatten)]
        target: Target,
        email: String,
    },
    /// Clear the mail address that was set for a local account; verified addresses stay
    Clear(Target),
    /// Take an address from an account, whether it was verified or set
    Remove {
        #[command(flatten)]
        target: Target,
        /// email:<mail address> or tel:<phone number>
        address: String,
    },
}

impl Command {
    pub async fn run(self, client: &Client, output: Output) -> Result<()> {
        let (account, done): (AccountView, _) = match self {
            Self::Set { target, email } => {
                let email = email.strip_prefix("email:").unwrap_or(&email);
                (client.post(&target.path("/email"), &json!({ "email": email })).await?, "Set the mail address of")
            }
            Self::Clear(target) => {
                let answer = send(client.request(Method::DELETE, &target.path("/email"))).await?;
                (answer.json().await?, "Cleared the mail address of")
            }
            Self::Remove { target, address } => {
                let body = json!({ "address": address });
                (client.post(&target.path("/address/remove"), &body).await?, "Removed the address of")
            }
        };
        output.print(&account, &format!("{done} {}.", account.login))
    }
}
