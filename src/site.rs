//! Opens the store and starts the core, as the settings describe them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use chatauth_endpoints::Shared;
use chatauth_identity::Identity;
use chatauth_identity::store::Store;
use chatauth_identity::store::embedded::{self, EmbeddedStore, OpenError};
use chatauth_identity::time::SystemClock;

use crate::config::Config;
use crate::socket::SocketPath;

/// How long we wait for a command, or a service that is starting or ending, to release the store.
const PATIENCE: Duration = Duration::from_secs(10);

pub enum Site {
    /// This process holds the store.
    Ours(Arc<Shared>),
    /// A running service holds it, and listens on this socket.
    Running(SocketPath),
}

impl Site {
    pub async fn reach(config: &Config) -> Result<Self> {
        let started = Instant::now();
        loop {
            if let Some(socket) = SocketPath::of(config).ok().filter(SocketPath::answers) {
                return Ok(Self::Running(socket));
            }
            match EmbeddedStore::open(&config.store.path) {
                Err(OpenError::InUse(_)) if started.elapsed() < PATIENCE => {
                    tokio::time::sleep(Duration::from_millis(25)).await;
                }
                opened => return Ok(Self::Ours(start(config, opened?).await?)),
            }
        }
    }
}

async fn start(config: &Config, store: EmbeddedStore) -> Result<Arc<Shared>> {
    let key = match &config.secret_key {
        Some(key) => key,
        None => &embedded::secret_key(&config.store.path, store.key_fingerprint().await?.is_none())?,
    };
    let identity = Identity::start(config.identity_settings(), Arc::new(store), key, Arc::new(SystemClock)).await?;
    Ok(Arc::new(Shared::new(Arc::new(identity), config.endpoint_settings())))
}
