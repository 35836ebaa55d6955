//! Asks a homeserver whose an OpenID token is. An anonymous caller chooses that server, so every
//! connection goes to addresses that were checked first, and time and size are capped.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::OnceLock;
use std::time::Duration;

use chatauth_identity::model::UserId;
use chatauth_identity::outgoing::{DEADLINE, http_client, read_limited};
use chatauth_identity::{LoginError, Unavailable};
use reqwest::header::{HOST, LOCATION};
use reqwest::{ClientBuilder, Response};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use url::{Host, Url};

use super::address_rule::is_public;
use super::discovery::{Lookups, ServerName, discover};
use super::srv;

const USERINFO: &str = "_matrix/federation/v1/openid/userinfo";
const LARGEST_ANSWER: usize = 64 * 1024;
const LOOKUPS_AT_ONCE: usize = 64;
const MOST_REDIRECTS: usize = 5;
/// For each step that may lead nowhere, so that the next still has time.
const STEP: Duration = Duration::from_secs(2);

/// Where a homeserver's federation API is. The operator chose it, so it may be private or plain HTTP.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct HomeserverUrl(Url);

impl TryFrom<String> for HomeserverUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url = Url::parse(&format!("{}/", text.trim_end_matches('/')))
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self).ok_or("write a URL such as \"https://matrix.example.org:8448\"")
    }
}

impl From<HomeserverUrl> for String {
    fn from(url: HomeserverUrl) -> Self {
        url.0.into()
    }
}

pub struct Homeservers {
    turns: Semaphore,
    name_servers: OnceLock<Vec<SocketAddr>>,
}

impl Default for Homeservers {
    fn default() -> Self {
        Self { turns: Semaphore::new(LOOKUPS_AT_ONCE), name_servers: OnceLock::new() }
    }
}

impl Homeservers {
    pub async fn ask(
        &self,
        configured: &BTreeMap<String, HomeserverUrl>,
        server: &ServerName,
        token: &str,
    ) -> Result<UserId, LoginError> {
        let _turn = self.turns.try_acquire().map_err(|_| Unavailable::new("too many homeservers are being asked"))?;
        let answer = if let Some(HomeserverUrl(base)) = configured.get(&server.to_string()) {
            let request =
                client()?.build().map_err(Unavailable::from)?.get(base.join(USERINFO).map_err(Unavailable::new)?);
            let response = request.query(&[("access_token", token)]).send().await.map_err(Unavailable::from)?;
            if response.status().is_server_error() || response.status() == 429 {
                return Err(Unavailable::new(format_args!("the homeserver answered {}", response.status())).into());
            }
            json(response).await
        } else {
            timeout(DEADLINE, self.ask_stranger(server, token))
                .await
                .unwrap_or_else(|_| Err(Unavailable::new("no answer in time")))
        };
        let answer = answer.map_err(|cause| LoginError::Unvouched(cause.to_string()))?;
        answer["sub"]
            .as_str()
            .and_then(UserId::parse)
            .ok_or_else(|| LoginError::Unvouched("its answer names no user".to_owned()))
    }

    async fn ask_stranger(&self, server: &ServerName, token: &str) -> Result<Value, Unavailable> {
        // A name for this machine or its network gets no further, not even to a query for SRV records.
        let own = addresses(&server.host, 443).await;
        if !own.is_empty() {
            keep_public(own)?;
        }
        let destination = discover(server, self).await;
        let mut outcome = Err(Unavailable::new("it has no address"));
        for (host, port) in destination.targets.iter().take(3) {
            let url = Url::parse(&format!("https://{}:{port}/{USERINFO}", destination.name.host))
                .map_err(Unavailable::new)?;
            outcome = async {
                let request = pinned(&url, host).await?.get(url.clone()).header(HOST, destination.name.to_string());
                Ok(request.query(&[("access_token", token)]).send().await?)
            }
            .await;
            if outcome.is_ok() {
                break;
            }
        }
        json(outcome?).await
    }
}

impl Lookups for Homeservers {
    async fn well_known(&self, host: &str) -> Option<ServerName> {
        let fetch = async {
            let mut url = Url::parse(&format!("https://{host}/.well-known/matrix/server")).ok()?;
            for _ in 0..=MOST_REDIRECTS {
                let response = pinned(&url, url.host_str()?).await.ok()?.get(url.clone()).send().await.ok()?;
                if !response.status().is_redirection() {
                    return ServerName::parse(json(response).await.ok()?["m.server"].as_str()?);
                }
                url = url.join(response.headers().get(LOCATION)?.to_str().ok()?).ok()?;
            }
            None
        };
        timeout(STEP, fetch).await.ok()?
    }

    async fn srv(&self, name: &str) -> Vec<(String, u16)> {
        let servers = self.name_servers.get_or_init(srv::system_name_servers);
        timeout(STEP / 2, srv::look_up(servers, name)).await.unwrap_or_default()
    }
}

fn client() -> Result<ClientBuilder, Unavailable> {
    // A proxy would resolve the name again, unchecked.
    Ok(http_client(None).map_err(Unavailable::new)?.no_proxy().connect_timeout(STEP))
}

/// A client for `url` that connects only to the public addresses of `target`, as they are now.
async fn pinned(url: &Url, target: &str) -> Result<reqwest::Client, Unavailable> {
    let port = url
        .port_or_known_default()
        .filter(|_| url.scheme() == "https")
        .ok_or_else(|| Unavailable::new("its URL is not https"))?;
    let builder = match url.host() {
        Some(Host::Domain(domain)) => client()?.resolve_to_addrs(domain, &keep_public(addresses(target, port).await)?),
        // The client connects straight to an address in a URL, however that was spelt.
        _ => keep_public(addresses(url.host_str().unwrap_or_default(), port).await).and_then(|_| client())?,
    };
    Ok(builder.build()?)
}

async fn addresses(host: &str, port: u16) -> Vec<SocketAddr> {
    tokio::net::lookup_host((host.trim_matches(['[', ']']), port)).await.map(Iterator::collect).unwrap_or_default()
}

fn keep_public(mut addresses: Vec<SocketAddr>) -> Result<Vec<SocketAddr>, Unavailable> {
    addresses.retain(|address| is_public(address.ip()));
    if addresses.is_empty() {
        return Err(Unavailable::new("it has no public address; list a private homeserver in public.homeservers"));
    }
    Ok(addresses)
}

async fn json(response: Response) -> Result<Value, Unavailable> {
    if !response.status().is_success() {
        return Err(Unavailable::new(format_args!("it answered {}", response.status())));
    }
    serde_json::from_slice(&read_limited(response, LARGEST_ANSWER).await?)
        .map_err(|_| Unavailable::new("its answer is not JSON"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every first request and every redirect gets its client from `pinned`.
    #[tokio::test]
    async fn no_client_is_made_for_loopback_in_any_spelling() {
        for (url, target) in [
            ("https://localhost/", "localhost"),
            ("https://homeserver.test/", "127.0.0.1"),
            ("https://2130706433/", "2130706433"),
            ("https://0x7f.1/", "0x7f.1"),
            ("https://[::ffff:127.0.0.1]/", "[::ffff:7f00:1]"),
        ] {
            let refusal = pinned(&url.parse().unwrap(), target).await.unwrap_err().to_string();
            assert!(refusal.contains("no public address"), "{url}: {refusal}");
        }
    }
}
