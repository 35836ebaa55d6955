//! Opens the store and starts the core, as the settings describe them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use chatauth_console::Provider;
use chatauth_endpoints::Shared;
use chatauth_identity::Identity;
use chatauth_identity::keys::SecretKey;
use chatauth_identity::store::Store;
use chatauth_identity::store::embedded::{self, EmbeddedStore, OpenError};
use chatauth_identity::store::postgres::PostgresStore;
use chatauth_identity::time::SystemClock;

use crate::config::Config;
use crate::socket::SocketPath;

/// How long we wait for a command, or a service that is starting or ending, to release the store.
const PATIENCE: Duration = Duration::from_secs(10);

/// What a process that holds the store starts on it.
pub struct Core {
    pub shared: Arc<Shared>,
    pub provider: Option<Provider>,
}

pub enum Site {
    /// This process holds the store.
    Ours(Core),
    /// A running service holds it, and listens on this socket.
    Running(SocketPath),
}

impl Site {
    /// The running service if there is one, or else the store itself.
    pub async fn reach(config: &Config) -> Result<Self> {
        let started = Instant::now();
        loop {
            if let Some(socket) = SocketPath::of_running(config) {
                return Ok(Self::Running(socket));
            }
            match open(config).await {
                Err(error)
                    if matches!(error.downcast_ref(), Some(OpenError::InUse(_))) && started.elapsed() < PATIENCE =>
                {
                    tokio::time::sleep(Duration::from_millis(25)).await;
                }
                opened => return opened.map(Self::Ours),
            }
        }
    }

    /// The store, for a service. Only PostgreSQL can be shared with one that is running.
    pub async fn hold(config: &Config) -> Result<Core> {
        if config.store.url.is_some() {
            return open(config).await;
        }
        match Self::reach(config).await? {
            Self::Ours(core) => Ok(core),
            Self::Running(_) => Err(OpenError::InUse(config.store.path.clone()).into()),
        }
    }
}

/// The store alone, not yet checked against any key.
pub fn open_store(config: &Config) -> Result<Arc<dyn Store>> {
    let settings = &config.store;
    Ok(match &settings.url {
        Some(url) => Arc::new(PostgresStore::new(url, settings.ca_file.as_deref(), settings.pool_size)?),
        None => Arc::new(EmbeddedStore::open(&settings.path)?),
    })
}

/// The key in the settings, or else the one in the store's folder, which is made only if `may_create`.
pub fn secret_key(config: &Config, may_create: bool) -> Result<SecretKey> {
    Ok(config.secret_key.clone().map_or_else(|| embedded::secret_key(&config.store.path, may_create), Ok)?)
}

async fn open(config: &Config) -> Result<Core> {
    let store = open_store(config)?;
    let is_new = config.secret_key.is_none() && store.key_fingerprint().await?.is_none();
    let key = secret_key(config, is_new)?;
    let identity = Identity::start_with(
        config.identity_settings(),
        config.more_identity_settings(),
        store,
        &key,
        Arc::new(SystemClock),
    )
    .await?;
    crate::console::collect_audit_events(&identity);
    core_around(identity, config, None)
}

/// The core for changed settings, beside the one that runs.
pub fn reopen(config: &Config, before: &Shared) -> Result<Core> {
    let identity = before.identity.reloaded(config.identity_settings(), config.more_identity_settings())?;
    core_around(identity, config, Some(before))
}

fn core_around(identity: Identity, config: &Config, before: Option<&Shared>) -> Result<Core> {
    let identity = Arc::new(identity);
    let provider = config.start_provider(&identity)?;
    let clients = provider.as_ref().map(Provider::sync_targets).unwrap_or_default();
    let mut shared = Shared::new(identity, config.endpoint_settings()).with_sync(config.sync.clone(), clients);
    shared.switches = config.tinode.switches();
    if let Some(before) = before {
        shared = shared.following(before);
    }
    Ok(Core { shared: Arc::new(shared), provider })
}
