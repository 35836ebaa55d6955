//! Reloading. The service builds a new core on the same store, and its listeners turn to that one.

use std::sync::Arc;

use actix_web::http::Method;
use actix_web::{HttpRequest, HttpResponse, web};
use anyhow::{Context, Result};
use chatauth_console::Console;
use chatauth_endpoints::admin::ErrorBody;
use chatauth_endpoints::listening::Configure;
use chatauth_endpoints::{Listener, Shared};
use chatauth_identity::audit::{self, Source};
use chatauth_sync::ChatSync;
use futures_util::future::OptionFuture;
use tokio::sync::{mpsc, oneshot, watch};

use crate::config::{Config, Difference};
use crate::console::{self, Place};
use crate::listen::routes_of;
use crate::site::{self, Core};

/// On the command line's socket. `GET` tells what a `POST` would do.
pub const PATH: &str = "/v1/reload";

pub type Reply = oneshot::Sender<Result<Difference>>;

pub enum Request {
    Compare(Reply),
    /// A signal takes no reply.
    Reload(Option<Reply>),
}

/// What serves under one version of the settings.
pub struct Running {
    pub config: Config,
    pub shared: Arc<Shared>,
    console: Option<Arc<Console>>,
    console_place: Option<Place>,
}

impl Running {
    pub fn new(config: Config, core: Core, console_place: Option<Place>) -> Result<Self> {
        let shared = Arc::clone(&core.shared);
        Ok(Self { console: console::build(&config, core, console_place)?, config, shared, console_place })
    }

    /// Does the work in the background until the jobs are stopped.
    pub async fn work(&self) {
        let syncing = OptionFuture::from(self.shared.sync.as_ref().map(ChatSync::keep_running));
        let console = OptionFuture::from(self.console.as_deref().map(Console::work));
        tokio::join!(console, self.shared.identity.keep_sweeping(), syncing);
    }

    pub async fn log_warnings(&self) {
        self.config.sign_up_warning().into_iter().for_each(|warning| tracing::warn!("{warning}"));
        // The start waits for the store only if there is something to check.
        if !self.config.group_warnings(&[]).is_empty()
            && let Ok(existing) = self.shared.identity.groups.names().await
        {
            self.config.group_warnings(&existing).iter().for_each(|warning| tracing::warn!("{warning}"));
        }
    }

    /// What takes over, unless the settings that can be reloaded are as they were. It is logged.
    pub fn reread(&self) -> Result<(Option<Self>, Difference)> {
        let reread = || {
            let (config, difference) = self.config.reread()?;
            if difference.reloadable.is_empty() {
                return anyhow::Ok((None, difference));
            }
            let core = site::reopen(&config, &self.shared)?;
            Ok((Some(Self::new(config, core, self.console_place)?), difference))
        };
        let (next, difference) = reread().context("nothing was changed").inspect_err(|cause| {
            tracing::error!(cause = format!("{cause:#}"), "cannot reload the settings");
        })?;
        if !difference.need_restart.is_empty() {
            tracing::warn!(settings = difference.need_restart.join(", "), "these settings need a restart");
        }
        let changed = if next.is_some() { difference.reloadable.join(", ") } else { "nothing".to_owned() };
        audit::record(&Source { door: "admin", ..Source::default() }, "settings.reload", "", Ok(&changed));
        Ok((next, difference))
    }
}

/// Tells each listener what serves it.
pub struct Switch {
    pub private: watch::Sender<Configure>,
    pub public: watch::Sender<Configure>,
    pub console: watch::Sender<Configure>,
    pub socket: watch::Sender<Configure>,
    pub plugin: watch::Sender<Arc<Shared>>,
    requests: mpsc::Sender<Request>,
}

impl Switch {
    pub fn new(running: &Running, requests: mpsc::Sender<Request>) -> Self {
        let [private, public, console, socket] = [(); 4].map(|()| watch::Sender::<Configure>::new(Arc::new(|_| ())));
        let plugin = watch::Sender::new(Arc::clone(&running.shared));
        let switch = Self { private, public, console, socket, plugin, requests };
        switch.turn_to(running);
        switch
    }

    pub fn turn_to(&self, Running { shared, console, .. }: &Running) {
        self.private.send_replace(routes_of(Listener::Private, shared));
        self.public.send_replace(routes_of(Listener::Public, shared));
        self.plugin.send_replace(Arc::clone(shared));
        if let Some(console) = console.clone() {
            self.console.send_replace(Arc::new(move |app| console.configure(app)));
        }
        let (admin_api, requests) = (routes_of(Listener::Socket, shared), web::Data::new(self.requests.clone()));
        self.socket.send_replace(Arc::new(move |app| {
            admin_api(app.service(web::resource(PATH).app_data(requests.clone()).to(ask)));
        }));
    }
}

async fn ask(http: HttpRequest, requests: web::Data<mpsc::Sender<Request>>) -> HttpResponse {
    let (reply, answer) = oneshot::channel();
    let request = if http.method() == Method::POST { Request::Reload(Some(reply)) } else { Request::Compare(reply) };
    drop(requests.send(request).await);
    match answer.await.context("the service is stopping").and_then(|outcome| outcome) {
        Ok(difference) => HttpResponse::Ok().json(difference),
        Err(cause) => {
            HttpResponse::BadRequest().json(ErrorBody { error: "policy".to_owned(), message: format!("{cause:#}") })
        }
    }
}
