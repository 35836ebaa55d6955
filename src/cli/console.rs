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
    /// Name members of the help desk, beside those of `console.help_desk_groups`
    #[command(subcommand)]
    HelpDesk(AdminCommand),
}

#[derive(Subcommand)]
pub enum AdminCommand {
    /// Give an account this role
    Add(Target),
    /// Take that back
    Remove(Target),
    /// List the accounts that were given it
    List,
}

struct Role {
    of_account: &'static str,
    list: &'static str,
    given: &'static str,
    taken: &'static str,
}

const ADMIN: Role = Role {
    of_account: "/admin",
    list: "/v1/console/admins",
    given: "is an admin",
    taken: "is no admin now, unless through console.admin_groups",
};
const HELP_DESK: Role = Role {
    of_account: "/help-desk",
    list: "/v1/console/help-desk",
    given: "is on the help desk",
    taken: "is not on the help desk now, unless through console.help_desk_groups",
};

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
            Self::Admin(command) => command.run(&ADMIN, &client, output).await,
            Self::HelpDesk(command) => command.run(&HELP_DESK, &client, output).await,
        }
    }
}

impl AdminCommand {
    async fn run(self, role: &Role, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Add(target) => {
                let account: AccountView = client.post(&target.path(role.of_account), &Value::Null).await?;
                let rest =
                    if account.totp { "" } else { " The admin pages open once they have set up a second factor." };
                output.print(&account, &format!("{} {}.{rest}", account.login, role.given))
            }
            Self::Remove(target) => {
                let account: AccountView =
                    send(client.request(Method::DELETE, &target.path(role.of_account))).await?.json().await?;
                let text = format!("{} {}.", account.login, role.taken);
                output.print(&account, &text)
            }
            Self::List => {
                let accounts: Vec<AccountView> = client.get(role.list).await?;
                let logins: Vec<String> = accounts.iter().map(|account| account.login.to_string()).collect();
                output.print(
                    &accounts,
                    &if logins.is_empty() { "Nobody is named.".to_owned() } else { logins.join("\n") },
                )
            }
        }
    }
}
