//! Tinode's settings, and its client in the core's types.

use std::path::PathBuf;

use chatauth_tinode::{Error, NewGroup, Server, advice};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::DEADLINE;
use crate::model::{TokenSecret, Uid};
use crate::passwords::Password;
use crate::{Unavailable, tls};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TinodeServerSettings {
    /// The URL of Tinode's WebSocket, such as `wss://host/v0/channels`. Use `ws://` only on a network that you trust.
    #[serde(skip_serializing)]
    pub url: Password,
    /// An API key made by Tinode's `keygen` tool.
    #[serde(skip_serializing)]
    pub api_key: Password,
    /// A file with the CA certificates to trust for Tinode. Default: the system's.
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

impl From<Error> for TinodeError {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused { frame, code } => Self::Refused { frame, code },
            outage => Unavailable::new(outage).into(),
        }
    }
}

impl TinodeServerSettings {
    /// Makes no connection. An error starts with the key at fault.
    pub fn server(&self) -> Result<Server, String> {
        Server::new(self.url.expose(), self.api_key.expose(), || tls::client_config(self.ca_file.as_deref()))
    }
}

pub struct TinodeServer(Server);

impl TinodeServer {
    /// Makes no connection. An error starts with the key at fault.
    pub fn new(settings: &TinodeServerSettings) -> Result<Self, String> {
        settings.server().map(Self)
    }

    /// Connects with the API key and says hello.
    pub async fn check(&self) -> Result<(), TinodeError> {
        within_deadline(async {
            self.0.connect().await?.close().await;
            Ok(())
        })
        .await
    }

    /// Makes a group as the bearer of `token`, and returns its name.
    pub async fn create_group(&self, token: &TokenSecret, group: &Group) -> Result<String, TinodeError> {
        let mut new = NewGroup::default();
        (new.public, new.tag, new.is_open) = (group.public.clone(), group.tag.clone(), group.is_open);
        new.members = group.invitees.iter().map(|uid| format!("usr{uid}")).collect();
        within_deadline(async {
            let mut connection = self.0.connect().await?;
            let created = async {
                connection.login(token.expose()).await?;
                connection.create_group(&new).await
            };
            let created = created.await;
            connection.close().await;
            created
        })
        .await
    }
}

async fn within_deadline<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, TinodeError> {
    let late = |_| Unavailable::new("Tinode: no answer in time");
    Ok(tokio::time::timeout(DEADLINE, Box::pin(work)).await.map_err(late)??)
}
