//! From the address that was typed to a connection that may carry a password.

use anyhow::{Context, Result, anyhow, bail};
use chatauth_identity::directory::discovery::{Obstacle, offered_certificates, reach};
use chatauth_identity::directory::{DirectorySettings, ServerUrl};
use chatauth_identity::tls::is_loopback;
use reqwest::Url;

use super::dialog::say;
use super::draft::Draft;
use super::options::Options;
use super::trust;

/// Settings with the URL, and all that concerns TLS.
pub async fn connect(typed: &str, options: &Options, draft: &Draft) -> Result<DirectorySettings> {
    let names_certificate = options.ca_file.is_some() || options.fingerprint.is_some();
    let mut failures = Vec::new();
    for text in urls(typed.trim()) {
        let url = ServerUrl::try_from(text.clone()).map_err(|advice| anyhow!("the server's address: {advice}"))?;
        let parsed = Url::parse(&text)?;
        let is_plain = parsed.scheme() == "ldap";
        let needs_tls = is_plain && (names_certificate || !is_loopback(parsed.host_str().unwrap_or_default()));
        let mut settings = DirectorySettings {
            urls: vec![url],
            start_tls: needs_tls && !options.insecure_clear_text,
            insecure_clear_text: needs_tls && options.insecure_clear_text,
            ca_file: options.ca_file.clone(),
            ..DirectorySettings::default()
        };
        let mut reached = reach(&settings).await;
        if is_plain && matches!(reached, Err(Obstacle::NeedsTls(_))) {
            settings = with_start_tls(settings);
            reached = reach(&settings).await;
        }
        match reached {
            Ok(()) | Err(Obstacle::Certificate(_)) => {
                return settle_trust(settings, reached, options, draft).await.context(text);
            }
            Err(obstacle) => failures.push(format!("{text}: {obstacle}")),
        }
    }
    let failures = failures.join("\n");
    if failures.contains("refused StartTLS") && !names_certificate {
        bail!("{failures}. To send passwords across the network unencrypted, add --insecure-clear-text");
    }
    bail!(failures)
}

/// For a server that has turned out to demand TLS.
pub async fn upgrade(settings: DirectorySettings, options: &Options, draft: &Draft) -> Result<DirectorySettings> {
    let settings = with_start_tls(settings);
    let reached = reach(&settings).await;
    settle_trust(settings, reached, options, draft).await
}

fn with_start_tls(settings: DirectorySettings) -> DirectorySettings {
    say("The server demands encryption, so chatauth will use StartTLS.");
    DirectorySettings { start_tls: true, insecure_clear_text: false, ..settings }
}

async fn settle_trust(
    mut settings: DirectorySettings,
    reached: Result<(), Obstacle>,
    options: &Options,
    draft: &Draft,
) -> Result<DirectorySettings> {
    let named = options.fingerprint.as_deref().map(trust::parse_fingerprint).transpose()?;
    match reached {
        Ok(()) if named.is_none() => return Ok(settings),
        // A fingerprint is checked even if this machine trusts the server.
        Ok(()) => {}
        Err(Obstacle::Certificate(_)) if settings.ca_file.is_none() => {}
        Err(obstacle) => return Err(obstacle.into()),
    }
    let offered = offered_certificates(&settings).await?;
    let chosen = trust::choose(&offered, named.as_deref()).await?;
    if chosen.is_own {
        say(&format!(
            "note: logins will stop when the server gets a new certificate, by {} at the latest. Then put that one, or \
             better its CA's, in the file that ca_file names.",
            chosen.expires
        ));
    }
    settings.ca_file = Some(draft.temporary("trusted.pem", &trust::pem(std::slice::from_ref(&chosen.der)))?);
    reach(&settings).await?;
    Ok(settings)
}

/// The URLs that an address may stand for, in the order in which they are tried.
fn urls(typed: &str) -> Vec<String> {
    if typed.contains("://") {
        return vec![typed.to_owned()];
    }
    let schemes: &[&str] = match typed.rsplit_once(':').map(|(_, port)| port) {
        Some("636" | "3269") => &["ldaps"],
        Some("389" | "3268") => &["ldap"],
        _ => &["ldaps", "ldap"],
    };
    schemes.iter().map(|scheme| format!("{scheme}://{typed}")).collect()
}
