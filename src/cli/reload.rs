//! `chatauth reload`, and what `doctor` says of settings that the running service does not have yet.

use anyhow::{Context, Result};
use chatauth_identity::diagnosis::Diagnosis;
use serde_json::Value;

use super::client::Client;
use super::output::Output;
use crate::config::{Config, Difference};
use crate::reload::PATH;
use crate::socket::SocketPath;

pub async fn run(config: Result<Config>, output: Output) -> Result<()> {
    let config = config.context("nothing was changed")?;
    SocketPath::of_running(&config)
        .context("no service runs with these settings; if yours has others, pass --config")?;
    let difference: Difference = Client::connect(&config).await?.post(PATH, &Value::Null).await?;
    let Difference { reloadable, need_restart } = &difference;
    let mut lines = Vec::from_iter((!reloadable.is_empty()).then(|| format!("Reloaded: {}.", reloadable.join(", "))));
    lines.extend((!need_restart.is_empty()).then(|| format!("These need a restart: {}.", need_restart.join(", "))));
    lines.extend(lines.is_empty().then(|| "Nothing has changed.".to_owned()));
    output.print(&difference, &lines.join("\n"))
}

/// A secret that the service lacks is a failure, since the other checks would pass while its logins fail.
pub async fn examine(diagnosis: &mut Diagnosis, client: &Client) {
    let difference = match client.get::<Difference>(PATH).await {
        Ok(difference) => difference,
        Err(cause) => return diagnosis.warn("running", &format!("the service cannot reload its settings: {cause:#}")),
    };
    for (keys, remedy) in [(&difference.reloadable, "run `chatauth reload`"), (&difference.need_restart, "restart it")]
    {
        let text = format!("the running service differs from its config file in {}; {remedy}", keys.join(", "));
        if keys.iter().any(|key| Difference::is_secret(key)) {
            diagnosis.step("running", Err::<(), _>(text), |()| String::new());
        } else if !keys.is_empty() {
            diagnosis.warn("running", &text);
        }
    }
}
