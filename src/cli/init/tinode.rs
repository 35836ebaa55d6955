//! The Tinode that sync keeps in step.

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow, ensure};
use chatauth_identity::outgoing::{TinodeServer, TinodeServerSettings};
use chatauth_identity::passwords::Password;
use chatauth_identity::tls::is_loopback;
use reqwest::Url;

use super::dialog::{ask, is_interactive, recover, say, secret};
use super::options::Options;

const ADDRESS_ADVICE: &str = "write Tinode's address as localhost:6060, wss://HOST or ws://HOST:PORT, and nothing more";

pub async fn set_up(options: &Options) -> Result<Option<TinodeServerSettings>> {
    let mut given = options.tinode_url.clone();
    if given.is_none() && is_interactive() {
        say("\nWith sync, chatauth shuts people out of Tinode when they leave. Tinode must be running to set it up.");
    }
    loop {
        let question = "Tinode's address, such as localhost:6060 (Enter to go without sync)";
        let typed = if given.is_some() { given.take() } else { ask(question).await? };
        let Some(typed) = typed else { return Ok(None) };
        match connect(typed.trim(), options).await {
            Ok(settings) => return Ok(Some(settings)),
            Err(error) => recover(error)?,
        }
    }
}

/// Only a Tinode on this machine can be calling a `listen` on loopback. For another, the operator must choose.
pub fn plugin_address(listen: SocketAddr) -> Option<SocketAddr> {
    let port = match listen.port() {
        0 => 0,
        5001 => 5002,
        _ => 5001,
    };
    listen.ip().is_loopback().then(|| SocketAddr::new(listen.ip(), port))
}

async fn connect(typed: &str, options: &Options) -> Result<TinodeServerSettings> {
    let url = websocket_url(typed).context(ADDRESS_ADVICE)?;
    let key = if let Some(file) = &options.tinode_api_key_file {
        crate::text::read(file)?
    } else {
        ensure!(is_interactive(), "--tinode-url needs --tinode-api-key-file, with a key from Tinode's keygen");
        secret("An API key from Tinode's keygen: ").await?.expose().to_owned()
    };
    ensure!(key.split_whitespace().count() == 1, "give one API key from Tinode's keygen, and nothing else");
    let settings = TinodeServerSettings {
        url: Password::new(&url),
        api_key: Password::new(key.trim()),
        ca_file: options.tinode_ca_file.clone(),
    };
    TinodeServer::new(&settings).map_err(|cause| anyhow!(cause))?.check().await.map_err(|cause| {
        let trust = if url.starts_with("wss:") { " For a private CA, use --tinode-ca-file." } else { "" };
        anyhow!("{url}: {cause}.{trust} Check that Tinode runs there, and the API key")
    })?;
    Ok(settings)
}

/// Without a scheme, only loopback goes unencrypted.
fn websocket_url(typed: &str) -> Option<String> {
    let mut url = Url::parse(&if typed.contains("://") { typed.to_owned() } else { format!("bare://{typed}") }).ok()?;
    let scheme = match url.scheme() {
        "bare" if is_loopback(url.host_str()?) => {
            url.set_port(url.port().or(Some(6060))).ok()?;
            "ws"
        }
        "ws" | "http" => "ws",
        "wss" | "https" | "bare" => "wss",
        _ => return None,
    };
    // They could hold a secret, which must not get into the config file.
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        return None;
    }
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    let prefix = url.path().trim_end_matches('/').trim_end_matches("/v0/channels");
    Some(format!("{scheme}://{}{port}{prefix}/v0/channels", url.host_str()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_becomes_the_url_of_tinodes_websocket() {
        for (typed, url) in [
            ("localhost", Some("ws://localhost:6060/v0/channels")),
            ("127.0.0.1:80", Some("ws://127.0.0.1:80/v0/channels")),
            ("chat.example.org", Some("wss://chat.example.org/v0/channels")),
            ("https://example.org/chat/#", Some("wss://example.org/chat/v0/channels")),
            ("ws://tinode:6060/v0/channels", Some("ws://tinode:6060/v0/channels")),
            ("ws://tinode/v0/channels?apikey=secret", None),
            ("ldap://tinode", None),
        ] {
            assert_eq!(websocket_url(typed).as_deref(), url, "{typed}");
        }
    }
}
