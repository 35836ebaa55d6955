//! Tinode's WebSocket, with us as a chat client.

use std::path::PathBuf;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::{SinkExt, StreamExt};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};
use url::Url;

use super::DEADLINE;
use crate::model::{TokenSecret, Uid};
use crate::passwords::Password;
use crate::{Unavailable, tls};

const LARGEST_FRAME: usize = 1 << 20;
/// Join, read, write, presence and share.
const MEMBER: &str = "JRWPS";

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TinodeServerSettings {
    /// Tinode's WebSocket: `wss://host/v0/channels`, or `ws://…` on a network that you trust.
    #[serde(skip_serializing)]
    pub url: Password,
    /// A key made by Tinode's `keygen`.
    #[serde(skip_serializing)]
    pub api_key: Password,
    /// The certificates to trust. Default: the system's.
    pub ca_file: Option<PathBuf>,
}

pub struct Group {
    /// What Tinode shows of the group to everyone.
    pub public: Value,
    pub tag: Option<String>,
    pub is_open: bool,
    pub invitees: Vec<Uid>,
}

#[derive(Debug, thiserror::Error)]
pub enum TinodeError {
    #[error("Tinode answered {code} to {frame}{}", advice(frame, *code))]
    Refused { frame: &'static str, code: u16 },
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

/// The cause and the cure of a refusal that an operator can end.
fn advice(frame: &str, code: u16) -> &'static str {
    match (frame, code) {
        ("login", 300) => {
            ": it wants a validated address, and this account has none. Verify an address of the account, \
             or empty \"required\" under acc_validation in tinode.conf"
        }
        ("login", 400) => ": it does not hand its logins to chatauth. Set logical_names in tinode.conf",
        ("login", 403) => ": the user is suspended or deleted there",
        ("login", 404) => ": it has dropped this account's user. Run chatauth account unlink",
        // Tinode answers 200 to a first login for which it may make no user.
        ("sub", 401) => ": it made no user for this account. Set allow_new_accounts in tinode.conf",
        ("set", 422) => ": the group is full. Invite fewer people, or raise max_subscriber_count in tinode.conf",
        _ => "",
    }
}

pub struct TinodeServer {
    url: Url,
    connector: Connector,
}

impl TinodeServer {
    /// Makes no connection. An error starts with the key at fault.
    pub fn new(settings: &TinodeServerSettings) -> Result<Self, String> {
        let form = "url: write wss://host/v0/channels or ws://host:port/v0/channels";
        let mut url = Url::parse(settings.url.expose()).map_err(|_| form)?;
        let connector = match url.scheme() {
            "ws" => Connector::Plain,
            "wss" => Connector::Rustls(Arc::new(
                tls::client_config(settings.ca_file.as_deref()).map_err(|cause| format!("ca_file: {cause}"))?,
            )),
            _ => return Err(form.to_owned()),
        };
        url.query_pairs_mut().append_pair("apikey", settings.api_key.expose());
        Ok(Self { url, connector })
    }

    /// Connects with the API key and says hello.
    pub async fn check(&self) -> Result<(), TinodeError> {
        within_deadline(async {
            self.connect().await?.close().await;
            Ok(())
        })
        .await
    }

    /// Makes a group as the bearer of `token`, and returns its name.
    pub async fn create_group(&self, token: &TokenSecret, group: &Group) -> Result<String, TinodeError> {
        within_deadline(async {
            let mut connection = self.connect().await?;
            let created = connection.create_group(token, group).await;
            connection.close().await;
            created
        })
        .await
    }

    async fn connect(&self) -> Result<Connection, TinodeError> {
        let bounds =
            WebSocketConfig::default().max_frame_size(Some(LARGEST_FRAME)).max_message_size(Some(LARGEST_FRAME));
        let connecting =
            connect_async_tls_with_config(self.url.as_str(), Some(bounds), true, Some(self.connector.clone()));
        let mut connection = Connection { socket: connecting.await.map_err(outage)?.0, sent: 0 };
        connection.ask("hi", json!({"ver": "0.22", "ua": "chatauth"})).await?;
        Ok(connection)
    }
}

struct Connection {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    sent: u32,
}

impl Connection {
    async fn create_group(&mut self, token: &TokenSecret, group: &Group) -> Result<String, TinodeError> {
        self.ask("login", json!({"scheme": "basic", "secret": STANDARD.encode(token.expose())})).await?;
        let access = json!({"auth": if group.is_open { MEMBER } else { "N" }, "anon": "N"});
        let mut set = json!({"desc": {"public": group.public, "defacs": access}});
        if let Some(tag) = &group.tag {
            set["tags"] = json!([tag]);
        }
        let reply = self.ask("sub", json!({"topic": "new", "set": set})).await?;
        let topic = reply["topic"].as_str().filter(|topic| topic.starts_with("grp"));
        let topic = topic.ok_or_else(|| outage("its answer names no group"))?;
        for uid in &group.invitees {
            let invitation = json!({"topic": topic, "sub": {"user": format!("usr{uid}"), "mode": MEMBER}});
            if let Err(error) = self.ask("set", invitation).await {
                // The client never learns this group's name, and will make another.
                if let Err(cause) = self.ask("del", json!({"topic": topic, "what": "topic", "hard": true})).await {
                    tracing::warn!(topic, cause = cause.to_string(), "cannot remove a half-made group");
                }
                return Err(error);
            }
        }
        Ok(topic.to_owned())
    }

    /// Sends one frame, and returns the `ctrl` that answers it.
    async fn ask(&mut self, frame: &'static str, mut body: Value) -> Result<Value, TinodeError> {
        self.sent += 1;
        body["id"] = self.sent.to_string().into();
        self.socket.send(Message::text(json!({ frame: body }).to_string())).await.map_err(outage)?;
        while let Some(message) = self.socket.next().await {
            let Message::Text(text) = message.map_err(outage)? else { continue };
            let mut message: Value = serde_json::from_str(&text).map_err(|_| outage("a frame is not JSON"))?;
            let Some(ctrl) = message.get_mut("ctrl").filter(|ctrl| ctrl["id"] == body["id"]) else { continue };
            return match ctrl["code"].as_u64().and_then(|code| u16::try_from(code).ok()).unwrap_or(500) {
                200..300 => Ok(ctrl.take()),
                code @ 300..500 => Err(TinodeError::Refused { frame, code }),
                code => Err(outage(format_args!("it answered {code} to {frame}"))),
            };
        }
        Err(outage("it hung up"))
    }

    async fn close(mut self) {
        // The work is done, whether or not the goodbye arrives.
        let _ = self.socket.close(None).await;
    }
}

async fn within_deadline<T>(work: impl Future<Output = Result<T, TinodeError>>) -> Result<T, TinodeError> {
    tokio::time::timeout(DEADLINE, Box::pin(work)).await.unwrap_or_else(|_| Err(outage("no answer in time")))
}

fn outage(cause: impl std::fmt::Display) -> TinodeError {
    Unavailable::new(format_args!("Tinode: {cause}")).into()
}
