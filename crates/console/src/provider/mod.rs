//! chatauth as an OpenID provider: the code flow, for the clients in the settings.

mod authorize;
mod back_channel;
mod claims;
mod diagnose;
mod discovery;
mod end_session;
mod grants;
mod members;
mod params;
mod reply;
mod requests;
mod settings;
mod sign_ins;
mod sweep;
mod token;
mod userinfo;

use std::sync::Arc;

use actix_web::http::Method;
use actix_web::web;
use chatauth_identity::Identity;
use chatauth_sync::SessionHolder;
use url::Url;

use crate::frame::{get, post};
use crate::paths;
use back_channel::BackChannel;
pub use diagnose::diagnose_provider;
#[cfg(feature = "fuzzing")]
pub use requests::check_any_request;
pub use settings::{ClientSettings, ProviderSettings};
pub(crate) use sign_ins::AppSignIn;
pub(crate) use sweep::keep_sweeping;

pub struct Provider {
    identity: Arc<Identity>,
    settings: ProviderSettings,
    back_channels: Vec<Arc<BackChannel>>,
}

impl Provider {
    /// Makes no connection. An error names the key at fault by its path in the config file.
    pub fn new(identity: &Arc<Identity>, settings: &ProviderSettings, base_url: Option<&Url>) -> Result<Self, String> {
        let channels =
            settings.clients.iter().filter_map(|client| BackChannel::new(identity, client, base_url).transpose());
        let back_channels = channels.map(|channel| channel.map(Arc::new)).collect::<Result<_, _>>()?;
        Ok(Self { identity: Arc::clone(identity), settings: settings.clone(), back_channels })
    }

    /// A target for sync of each client that takes back-channel logouts.
    pub fn sync_targets(&self) -> Vec<Arc<dyn SessionHolder>> {
        self.back_channels.iter().map(|channel| Arc::clone(channel) as _).collect()
    }

    /// Whether a logout deletes a device in Matrix.
    pub(crate) fn deletes_devices(&self) -> bool {
        self.back_channels.iter().any(|channel| channel.is_matrix())
    }

    /// What people call the client that is this target of sync's.
    pub(crate) fn name_of_target(&self, target: &str) -> Option<&str> {
        let channel = self.back_channels.iter().find(|channel| channel.name() == target)?;
        Some(self.settings.client(&channel.client)?.name())
    }

    fn back_channel(&self, client: &str) -> Option<&Arc<BackChannel>> {
        self.back_channels.iter().find(|channel| channel.client == client)
    }
}

/// Other sites and programs call these, so they take no form token.
pub(crate) fn open_routes(routes: &mut web::ServiceConfig) {
    routes
        .route(paths::DISCOVERY, get(discovery::configuration))
        .route(paths::KEYS, get(discovery::keys))
        .route(paths::AUTHORIZE, get(authorize::authorize))
        .route(paths::AUTHORIZE, post(reply::repeat_as_get))
        .route(paths::TOKEN, post(token::exchange))
        .route(paths::USERINFO, get(userinfo::answer))
        .route(paths::USERINFO, post(userinfo::answer))
        .route(paths::END_SESSION, get(end_session::begin))
        .route(paths::END_SESSION, post(reply::repeat_as_get));
    for path in [paths::TOKEN, paths::USERINFO] {
        routes.route(path, web::method(Method::OPTIONS).to(reply::preflight)).route(path, web::to(reply::wrong_method));
    }
}

pub(crate) fn form_routes(routes: &mut web::ServiceConfig) {
    routes.route(paths::CONFIRM_END_SESSION, post(end_session::confirm));
}
