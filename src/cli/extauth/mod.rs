//! `chatauth extauth`: ejabberd's external authentication, relayed to the running service's `/xmpp` routes.
//! Standard output carries nothing but replies.

pub mod frame;

use std::io::{Write, stdin, stdout};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use chatauth_identity::outgoing::http_client;
use clap::Args;
use reqwest::{Client, Method, StatusCode, Url};

use crate::config::Config;
use crate::socket::SocketPath;
use frame::Request;

/// The service answers within 8 seconds, unless a directory may wait for a push prompt. ejabberd waits for 60.
const DEADLINE: Duration = Duration::from_secs(58);
const CONNECT_DEADLINE: Duration = Duration::from_secs(15);
const NO: u8 = 0;
const YES: u8 = 1;
/// To ejabberd, any other number is a back end's failure, which it does not cache.
const OUTAGE: u8 = 2;

#[derive(Args)]
pub struct Options {
    /// The service's address, such as `http://127.0.0.1:5000` [default: as the config file says]
    #[arg(long, conflicts_with = "url_file")]
    url: Option<String>,
    /// A file that holds that address with a chat consumer's key, as in `https://KEY:SECRET@host:5000`
    #[arg(long, value_name = "FILE")]
    url_file: Option<PathBuf>,
    /// The certificates to trust for an https address [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

/// `config` is needed only if the options name no address: ejabberd's user can seldom read it.
pub async fn run(config: Result<Config>, options: Options) -> Result<()> {
    let service = Service::new(config, options)?;
    while let Some(frame) = frame::read(&mut stdin())? {
        let verdict = match Request::parse(&frame) {
            None => {
                eprintln!("chatauth extauth: a request was malformed");
                NO
            }
            Some(request) => service.ask(&request).await.unwrap_or_else(|error| {
                eprintln!("chatauth extauth: {error:#}");
                OUTAGE
            }),
        };
        stdout().write_all(&[0, 2, 0, verdict])?;
        stdout().flush()?;
    }
    Ok(())
}

struct Service {
    http: Client,
    url: Url,
    /// Tried first, if it is known.
    socket: Option<PathBuf>,
}

impl Service {
    fn new(config: Result<Config>, Options { url, url_file, ca_file }: Options) -> Result<Self> {
        let (url, socket) = match (url, url_file) {
            (Some(url), _) => (url, None),
            (None, Some(file)) => (crate::text::read(&file)?, None),
            (None, None) => {
                let config = config.context("without --url or --url-file, the config file must be readable")?;
                (format!("{}://{}", config.scheme(), reachable(config.listen.0)), Some(config.store.socket()))
            }
        };
        let url = Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let http = http_client(ca_file.as_deref()).map_err(|cause| anyhow!("--ca-file: {cause}"))?;
        // Nothing drives an idle connection while we wait for the next request, so none is kept.
        let http =
            http.no_proxy().connect_timeout(CONNECT_DEADLINE).timeout(DEADLINE).pool_max_idle_per_host(0).build()?;
        Ok(Self { http, url: url.context("the address must start with http:// or https://")?, socket })
    }

    async fn ask(&self, request: &Request<'_>) -> Result<u8> {
        let socket = self.socket.clone().and_then(|path| SocketPath::new(path).ok()).filter(SocketPath::answers);
        let (http, base) = match &socket {
            Some(socket) => (&super::client::over_socket(socket, DEADLINE)?, &Url::parse("http://chatauth")?),
            None => (&self.http, &self.url),
        };
        let call = http.request(request.method.clone(), base.join(&format!("/xmpp/{}", request.route))?);
        let call = if request.method == Method::GET { call.query(&request.fields) } else { call.form(&request.fields) };
        // The URL holds the password.
        let response = call.send().await.map_err(reqwest::Error::without_url).context("the service did not answer")?;
        let (status, body) = (response.status(), response.text().await.map_err(reqwest::Error::without_url)?);
        match (status, body.as_str()) {
            (StatusCode::OK, "true") | (StatusCode::CREATED | StatusCode::NO_CONTENT, _) => Ok(YES),
            (StatusCode::OK, "false")
            | (StatusCode::FORBIDDEN, "refused")
            | (StatusCode::NOT_FOUND, "unknown user")
            | (StatusCode::BAD_REQUEST | StatusCode::CONFLICT, _) => Ok(NO),
            (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, _) => {
                bail!("the service wants the key of a consumer in the group chat; see --url-file")
            }
            _ => bail!("the service answered {status}"),
        }
    }
}

fn reachable(mut listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() {
        listen.set_ip(if listen.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    listen
}
