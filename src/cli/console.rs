//! `chatauth console …`

use anyhow::{Context, Result};
use chatauth_endpoints::admin::{AccountView, ConsoleLink};
use chatauth_identity::web::LINK_LIFETIME;
use clap::Subcommand;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, send};
use super::output::Output;
use super::target::Target;
use crate::config::Config;

#[derive(Subcommand)]
pub enum Command {
    /// Print a link that opens the admin pages once, within ten minutes
    Link,
    /// Name admins, beside the members of `console.admin_groups`
    #[command(subcommand)]
    Admin(AdminCommand),
}

#[derive(Subcommand)]
pub enum AdminCommand {
    /// Make an account an admin
    Add(Target),
    /// Take that back
    Remove(Target),
    /// List the accounts that were made admins
    List,
}

impl Command {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        let console = config.console.as_ref().context("the console is off; add \"console\": {} to the settings")?;
        let client = Client::connect(config).await?;
        match self {
            Self::Link => {
                let link: ConsoleLink = client.post("/v1/console/link", &Value::Null).await?;
                let base = link.base_url.map_or_else(|| console.url(console.listen.0), |url| Ok(url.parse()?))?;
                let url = chatauth_console::link_url(&base, &link.token);
                output.print(&json!({ "url": url }), &url)?;
                eprintln!(
                    "Open it within {} minutes. It works once, for whoever has it.",
                    LINK_LIFETIME.as_secs() / 60
                );
                Ok(())
            }
            Self::Admin(command) => command.run(&client, output).await,
        }
    }
}

impl AdminCommand {
    async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Add(target) => {
                let account: AccountView = client.post(&target.path("/admin"), &Value::Null).await?;
                let rest =
                    if account.totp { "" } else { " The admin pages open once they have set up a second factor." };
                output.print(&account, &format!("{} is an admin.{rest}", account.login))
            }
            Self::Remove(target) => {
                let account: AccountView =
                    send(client.request(Method::DELETE, &target.path("/admin"))).await?.json().await?;
                let text = format!("{} is no admin now, unless through console.admin_groups.", account.login);
                output.print(&account, &text)
            }
            Self::List => {
                let accounts: Vec<AccountView> = client.get("/v1/console/admins").await?;
                let logins: Vec<String> = accounts.iter().map(|account| account.login.to_string()).collect();
                output.print(
                    &accounts,
                    &if logins.is_empty() { "Nobody is named.".to_owned() } else { logins.join("\n") },
                )
            }
        }
    }
}
