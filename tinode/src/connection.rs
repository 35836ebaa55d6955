//! Connecting, and one request at a time.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::{SinkExt, StreamExt, TryFutureExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};
use url::Url;

use crate::error::{Error, outage};

const LARGEST_FRAME: usize = 1 << 20;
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
        url.query_pairs_mut().append_pair("apikey", api_key);
        Ok(Self { url, connector })
    }

    /// Connects and says hello.
    pub async fn connect(&self) -> Result<Connection, Error> {
        let bounds =
            WebSocketConfig::default().max_frame_size(Some(LARGEST_FRAME)).max_message_size(Some(LARGEST_FRAME));
        let connecting =
            connect_async_tls_with_config(self.url.as_str(), Some(bounds), true, Some(self.connector.clone()));
        let socket = in_time(Box::pin(connecting).map_err(outage)).await?.0;
        let mut connection = Connection { socket, sent: 0 };
        connection.ask("hi", json!({"ver": "0.22", "ua": "chatauth"})).await?;
        Ok(connection)
    }
}

pub struct Connection {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    sent: u64,
}

impl Connection {
    /// Logs in with a secret that Tinode hands to its `basic` authenticator.
    pub async fn login(&mut self, secret: &str) -> Result<(), Error> {
        self.ask("login", json!({"scheme": "basic", "secret": STANDARD.encode(secret)})).await.map(drop)
    }

    pub async fn close(mut self) {
        // The work is done, whether or not the goodbye arrives.
        let _ = tokio::time::timeout(DEADLINE, self.socket.close(None)).await;
    }

    /// Sends one frame, and returns the `ctrl` that answers it.
    pub(crate) async fn ask(&mut self, frame: &'static str, mut body: Value) -> Result<Value, Error> {
        self.sent += 1;
        body["id"] = self.sent.to_string().into();
        in_time(async {
            self.socket.send(Message::text(json!({ frame: body }).to_string())).await.map_err(outage)?;
            while let Some(message) = self.socket.next().await {
                let Message::Text(text) = message.map_err(outage)? else { continue };
                let mut message: Value = serde_json::from_str(&text).map_err(|_| outage("a frame is not JSON"))?;
                let Some(ctrl) = message.get_mut("ctrl").filter(|ctrl| ctrl["id"] == body["id"]) else { continue };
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
