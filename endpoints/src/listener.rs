//! Which routes each listener serves.

use std::sync::Arc;

use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::middleware::from_fn;
use actix_web::{App, Error, HttpRequest, HttpResponse, web};
use chatauth_identity::Identity;
use serde_json::json;

use crate::guard::{self, Guard};
use crate::metrics::Metrics;
use crate::route::Route;
use crate::tinode::TinodeSettings;
use crate::{admin, consumers, health, metrics, openapi, tinode};

#[derive(Debug, Clone, Default)]
pub struct Settings {
    pub require_caller: bool,
    pub tinode: TinodeSettings,
}

/// What all handlers share.
pub struct Shared {
    pub identity: Arc<Identity>,
    pub settings: Settings,
    pub(crate) metrics: Metrics,
}

impl Shared {
    pub fn new(identity: Arc<Identity>, settings: Settings) -> Self {
        Self { metrics: Metrics::new(Arc::clone(&identity)), identity, settings }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listener {
    /// For chat servers, operators and monitoring.
    Private,
    /// The owner-only Unix socket of the command line.
    Socket,
}

impl Listener {
    /// Of two routes that match a request, the earlier one serves it.
    pub fn routes(self, settings: &Settings) -> Vec<Route> {
        let mut routes = vec![health::routes(), admin::routes(), consumers::routes()];
        match self {
            Self::Private => routes.extend([metrics::routes(), openapi::routes(), tinode::routes(&settings.tinode)]),
            Self::Socket => routes.push(admin::transfer::routes()),
        }
        routes.into_iter().flatten().collect()
    }

    pub fn app(
        self,
        shared: Arc<Shared>,
    ) -> App<impl ServiceFactory<ServiceRequest, Config = (), Response = ServiceResponse, Error = Error, InitError = ()>>
    {
        let mut resources: Vec<(String, Vec<actix_web::Route>)> = Vec::new();
        for route in self.routes(&shared.settings) {
            let guard = Arc::new(Guard::new(self, &route, Arc::clone(&shared)));
            let guarded = route.handler.wrap(from_fn(move |request, next| Arc::clone(&guard).serve(request, next)));
            match resources.iter_mut().find(|(path, _)| *path == route.path) {
                Some((_, methods)) => methods.push(guarded),
                None => resources.push((route.path, vec![guarded])),
            }
        }
        let app = App::new().app_data(web::Data::from(shared)).default_service(web::to(no_route));
        resources.into_iter().fold(app, |app, (path, methods)| {
            app.service(methods.into_iter().fold(web::resource(path), actix_web::Resource::route))
        })
    }
}

async fn no_route(request: HttpRequest) -> HttpResponse {
    guard::refuse_browser(&request).unwrap_or_else(|| {
        // Only the outcome is logged: a caller may have put a secret in the path.
        tracing::warn!("no such route; a Tinode's server_url must agree with tinode.path_prefix and tinode.routing");
        HttpResponse::NotFound().json(json!({ "err": "unsupported" }))
    })
}
