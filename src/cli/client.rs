//! The command line's way to the admin API: the running service's, or else one in this process.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use chatauth_endpoints::Listener;
use chatauth_endpoints::admin::ErrorBody;
use reqwest::{Method, RequestBuilder, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tempfile::TempDir;
use tokio::sync::watch;

use crate::config::Config;
use crate::listen::routes_of;
use crate::site::Site;
use crate::socket::SocketPath;

/// Longer than the service takes over any one answer, or between two parts of one.
const SILENCE: Duration = Duration::from_secs(30);

pub struct Client {
    http: reqwest::Client,
    /// Whether a running service answers, and not this process.
    pub is_remote: bool,
    socket: SocketPath,
    _scratch: Option<TempDir>,
}

impl Client {
    pub async fn connect(config: &Config) -> Result<Self> {
        let is_new = config.store.url.is_none() && !config.store.path.exists();
        // With no service running, this process makes the changes, and so it writes their audit events.
        crate::logging::start(config.log);
        let (socket, scratch) = match Site::reach(config).await? {
            Site::Running(socket) => (socket, None),
            Site::Ours(core) => {
                if is_new {
                    eprintln!(
                        "note: made a new store in {}; if yours is elsewhere, pass --config",
                        config.store.path.display()
                    );
                }
                if let Some(console) = &config.console {
                    let _ = core.shared.console_url.set(console.url(console.listen.0)?);
                }
                // Not on the service's socket: another command must not come to depend on this one.
                let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
                let socket = SocketPath::new(scratch.path().join("admin.sock"))?;
                actix_web::rt::spawn(socket.serve(watch::channel(routes_of(Listener::Socket, &core.shared)).1)?);
                (socket, Some(scratch))
            }
        };
        let http = over_socket(&socket, SILENCE)?;
        Ok(Self { http, is_remote: scratch.is_none(), socket, _scratch: scratch })
    }

    /// For an operation that says nothing until it ends.
    pub fn without_deadline(self) -> Result<Self> {
        Ok(Self { http: builder(&self.socket)?.build()?, ..self })
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("http://chatauth{path}"))
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        Ok(send(self.request(Method::GET, path)).await?.json().await?)
    }

    /// `None` if there is no such thing.
    pub async fn find<T: DeserializeOwned>(&self, path: &str) -> Result<Option<T>> {
        match self.get(path).await {
            Err(error) if error.downcast_ref::<Refused>().is_some_and(|refused| refused.0.error == "not_found") => {
                Ok(None)
            }
            found => found.map(Some),
        }
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &Value) -> Result<T> {
        Ok(send(self.request(Method::POST, path).json(body)).await?.json().await?)
    }
}

pub fn over_socket(socket: &SocketPath, silence: Duration) -> Result<reqwest::Client> {
    Ok(builder(socket)?.read_timeout(silence).build()?)
}

fn builder(socket: &SocketPath) -> Result<reqwest::ClientBuilder> {
    let builder = reqwest::Client::builder().tls_backend_preconfigured(chatauth_identity::tls::trust_nobody()?);
    Ok(builder.unix_socket(socket.as_path()))
}

#[derive(Debug, thiserror::Error)]
#[error("{}", .0.message)]
struct Refused(ErrorBody);

/// A refusal becomes an error with the service's own words.
pub async fn send(request: RequestBuilder) -> Result<Response> {
    let response = request.send().await.map_err(reqwest::Error::without_url).context("the service did not answer")?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let body: Value = response.json().await.unwrap_or_default();
    if let Some(message) = body["params"]["errmsg"].as_str() {
        bail!(message.trim_start_matches("request.").to_owned());
    }
    Err(serde_json::from_value(body)
        .map_or_else(|_| anyhow!("the service answered {status}"), |body| Refused(body).into()))
}

/// `text` as one segment of a path.
pub fn segment(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}
