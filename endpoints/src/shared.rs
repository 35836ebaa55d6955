use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chatauth_identity::adoption::InTinode;
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, AccountKey, Uid};
use chatauth_identity::{AccountError, Identity, PolicyError, Unavailable};
use chatauth_sync::{ChatSync, Place, SessionHolder, SyncSettings};
use url::Url;

use crate::bridges::BridgeSettings;
use crate::integrations::Homeservers;
use crate::metrics::Metrics;
use crate::public::PublicSettings;
use crate::server::{Limits, Places};
use crate::tinode::{FirstLogins, Switches, TinodeSettings};

#[derive(Debug, Clone, Default)]
pub struct Settings {
    pub require_caller: bool,
    pub tinode: TinodeSettings,
    pub bridges: BridgeSettings,
    pub public: PublicSettings,
}

/// What all handlers share.
pub struct Shared {
    pub identity: Arc<Identity>,
    pub settings: Settings,
    pub sync: Option<ChatSync>,
    /// Where browsers reach this process's console, once that listens.
    pub console_url: OnceLock<Url>,
    #[doc(hidden)]
    pub switches: Switches,
    pub(crate) metrics: Metrics,
    pub(crate) homeservers: Homeservers,
    pub(crate) first_logins: Arc<FirstLogins>,
    /// The requests that are under way on the console and the public listener together.
    pub(crate) visitors: Arc<Places>,
}

impl Shared {
    pub fn new(identity: Arc<Identity>, settings: Settings) -> Self {
        Self {
            metrics: Metrics::new(Arc::clone(&identity)),
            homeservers: Homeservers::default(),
            first_logins: Arc::default(),
            visitors: Places::new(Limits::for_visitors(&[]).per_address),
            sync: None,
            switches: Switches::default(),
            console_url: OnceLock::new(),
            identity,
            settings,
        }
    }

    /// Goes on with the counts of what served before a reload.
    #[doc(hidden)]
    #[must_use]
    pub fn following(self, before: &Self) -> Self {
        Self {
            metrics: before.metrics.for_core(Arc::clone(&self.identity)),
            first_logins: Arc::clone(&before.first_logins),
            visitors: Arc::clone(&before.visitors),
            ..self
        }
    }

    /// What has become of the account's latest cut-off in each place where it may have sessions. It waits up to
    /// `patience` for those that have not confirmed it.
    pub async fn sign_out_state(&self, account: &Account, patience: Duration) -> Result<Vec<Place>, Unavailable> {
        let mut places = vec![Place::chatauth()];
        if let Some(sync) = &self.sync {
            places.extend(sync.sign_out_state(account, patience).await?);
        }
        if account.uid.is_some() && !self.sync.as_ref().is_some_and(ChatSync::has_tinode) {
            places.push(Place::tinode_without_plugin());
        }
        Ok(places)
    }

    /// Gives the account an existing Tinode user, unless sync finds that Tinode has no such user.
    #[doc(hidden)]
    pub async fn link(&self, source: &Source, key: &AccountKey, uid: Uid) -> Result<Account, AccountError> {
        if let Some(sync) = &self.sync
            && sync.in_tinode(uid).await == InTinode::Missing
        {
            return Err(PolicyError::Profile("Tinode has no user with that uid").into());
        }
        self.identity.accounts.relink(source, key, uid).await
    }

    #[must_use]
    pub fn with_sync(mut self, settings: Option<SyncSettings>, holders: Vec<Arc<dyn SessionHolder>>) -> Self {
        self.sync = settings.map(|settings| ChatSync::new(Arc::clone(&self.identity), settings, holders));
        self
    }
}
