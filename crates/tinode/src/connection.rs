//! Connecting, and one request at a time.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::{FutureExt, SinkExt, StreamExt, TryFutureExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};
use url::Url;

use crate::error::{Error, outage};

/// A user chooses the size of their card, and a list holds several.
const LARGEST_FRAME: usize = 1 << 24;
const STOCK_MOST_TAGS: usize = 16;
/// For connecting, and for each answer.
const DEADLINE: Duration = Duration::from_secs(10);

/// Where a Tinode is, and the API key that it wants.
#[derive(Clone)]
pub struct Server {
    url: Url,
    connector: Connector,
}

impl Server {
    /// Makes no connection. `tls` is called for a `wss` URL. An error starts with the setting at fault.
    pub fn new(
        url: &str,
        api_key: &str,
        tls: impl FnOnce() -> Result<rustls::ClientConfig, String>,
    ) -> Result<Self, String> {
        let form = "url: write wss://host/v0/channels or ws://host:port/v0/channels";
        let mut url = Url::parse(url).map_err(|_| form)?;
        let connector = match url.scheme() {
            "ws" => Connector::Plain,
            "wss" => Connector::Rustls(Arc::new(tls().map_err(|cause| format!("ca_file: {cause}"))?)),
            _ => return Err(form.to_owned()),
        };
        url.query_pairs_mut().append_pair("apikey", api_key.trim());
        Ok(Self { url, connector })
    }

    /// Connects and says hello.
    pub async fn connect(&self) -> Result<Connection, Error> {
        let bounds =
            WebSocketConfig::default().max_frame_size(Some(LARGEST_FRAME)).max_message_size(Some(LARGEST_FRAME));
        let connecting =
            connect_async_tls_with_config(self.url.as_str(), Some(bounds), true, Some(self.connector.clone()));
        let socket = in_time(Box::pin(connecting).map_err(outage)).await?.0;
        let mut connection = Connection { socket, sent: 0, largest_request: LARGEST_FRAME, most_tags: STOCK_MOST_TAGS };
        let hello = connection.ask("hi", json!({"ver": "0.22", "ua": "chatauth"})).await?;
        let limit = |name: &str| hello["params"][name].as_u64().and_then(|limit| usize::try_from(limit).ok());
        connection.largest_request = limit("maxMessageSize").unwrap_or(LARGEST_FRAME);
        connection.most_tags = limit("maxTagCount").unwrap_or(STOCK_MOST_TAGS);
        Ok(connection)
    }
}

pub struct Connection {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    sent: u64,
    /// Tinode hangs up on a larger one.
    largest_request: usize,
    /// Tinode drops any more without a word.
    pub(crate) most_tags: usize,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LoggedIn {
    pub user: String,
    pub is_root: bool,
    /// Tinode's `token.serial_num`. A change of it ends all of Tinode's own tokens.
    pub token_serial: Option<u16>,
}

impl Connection {
    /// Logs in with a secret that Tinode hands to its `basic` authenticator.
    pub async fn login(&mut self, secret: &str) -> Result<LoggedIn, Error> {
        let reply = self.ask("login", json!({"scheme": "basic", "secret": STANDARD.encode(secret)})).await?;
        let params = &reply["params"];
        let token = params["token"].as_str().and_then(|token| STANDARD.decode(token).ok()).unwrap_or_default();
        Ok(LoggedIn {
            user: params["user"].as_str().unwrap_or_default().to_owned(),
            is_root: params["authlvl"] == "root",
            // It follows the user, the end and the level.
            token_serial: token.get(14..).and_then(<[u8]>::first_chunk).copied().map(u16::from_le_bytes),
        })
    }

    pub async fn close(mut self) {
        // The work is done, whether or not the goodbye arrives.
        let _ = tokio::time::timeout(DEADLINE, self.socket.close(None)).await;
    }

    /// Reads what has arrived, without waiting, and says whether the connection is still open. Tinode drops a
    /// session that leaves a ping unanswered for five seconds.
    pub fn keep_alive(&mut self) -> bool {
        std::iter::from_fn(|| self.socket.next().now_or_never()).all(|message| matches!(message, Some(Ok(_))))
    }

    /// Sends one frame, and returns the `ctrl` or `meta` that answers it.
    pub(crate) async fn ask(&mut self, frame: &'static str, body: Value) -> Result<Value, Error> {
        self.ask_for(None, frame, body).await
    }

    /// The same for a change. It is no error that there was nothing to change.
    pub(crate) async fn change(&mut self, user: Option<&str>, frame: &'static str, body: Value) -> Result<(), Error> {
        match self.ask_for(user, frame, body).await {
            Ok(_) | Err(Error::Refused { code: 304, .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Root may ask in the name of a `user`.
    pub(crate) async fn ask_for(
        &mut self,
        user: Option<&str>,
        frame: &'static str,
        mut body: Value,
    ) -> Result<Value, Error> {
        self.sent += 1;
        let id = Value::from(self.sent.to_string());
        body["id"] = id.clone();
        let mut request = json!({ frame: body });
        if let Some(user) = user {
            request["extra"] = json!({ "obo": user });
        }
        let request = request.to_string();
        if request.len() > self.largest_request {
            return Err(Error::Refused { frame, code: 413 });
        }
        in_time(async {
            self.socket.send(Message::text(request)).await.map_err(outage)?;
            while let Some(message) = self.socket.next().await {
                let Message::Text(text) = message.map_err(outage)? else { continue };
                let mut message: Value = serde_json::from_str(&text).map_err(|_| outage("a frame is not JSON"))?;
                if let Some(meta) = message.get_mut("meta").filter(|meta| meta["id"] == id) {
                    return Ok(meta.take());
                }
                let Some(ctrl) = message.get_mut("ctrl").filter(|ctrl| ctrl["id"] == id) else { continue };
                return match ctrl["code"].as_u64().and_then(|code| u16::try_from(code).ok()).unwrap_or(500) {
                    200..300 => Ok(ctrl.take()),
                    code @ 300..500 => Err(Error::Refused { frame, code }),
                    code => Err(outage(format_args!("it answered {code} to {frame}"))),
                };
            }
            Err(outage("it hung up"))
        })
        .await
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    tokio::time::timeout(DEADLINE, work).await.unwrap_or_else(|_| Err(outage("no answer in time")))
}
