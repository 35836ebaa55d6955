//! Which routes each listener serves.

use std::sync::Arc;

use actix_web::body::{BoxBody, EitherBody};
use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::middleware::{Condition, from_fn};
use actix_web::{App, Error, HttpRequest, HttpResponse, web};
use chatauth_identity::Identity;
use serde_json::json;

use crate::bridges::{self, BridgeSettings};
use crate::guard::{self, Guard};
use crate::integrations::{self, Homeservers};
use crate::metrics::Metrics;
use crate::public::{self, PublicSettings};
use crate::route::Route;
use crate::tinode::TinodeSettings;
use crate::{admin, chunked, consumers, health, matrix, metrics, oidc, openapi, sunbird, tinode};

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
    pub(crate) metrics: Metrics,
    pub(crate) homeservers: Homeservers,
    pub(crate) first_logins: crate::tinode::FirstLogins,
}

impl Shared {
    pub fn new(identity: Arc<Identity>, settings: Settings) -> Self {
        Self {
            metrics: Metrics::new(Arc::clone(&identity)),
            homeservers: Homeservers::default(),
            first_logins: crate::tinode::FirstLogins::default(),
            identity,
            settings,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listener {
    /// For chat servers, operators and monitoring.
    Private,
    /// For chat clients and browsers. It has none of the private routes.
    Public,
    /// The owner-only Unix socket of the command line.
    Socket,
}

impl Listener {
    pub const OVER_TCP: &[Self] = &[Self::Private, Self::Public];

    /// Of two routes that match a request, the earlier one serves it.
    pub fn routes(self, settings: &Settings) -> Vec<Route> {
        let mut routes = Vec::new();
        if self != Self::Public {
            routes.extend([health::routes(), admin::routes(), consumers::routes(), bridges::routes()]);
        }
        match self {
            Self::Private => routes.extend([metrics::routes(), openapi::routes(), tinode::routes(&settings.tinode)]),
            Self::Socket => routes.extend([admin::transfer::routes(), health::socket_routes()]),
            Self::Public => {
                routes.extend([integrations::routes(), matrix::routes(), oidc::routes(), sunbird::routes()]);
            }
        }
        routes.into_iter().flatten().collect()
    }

    pub fn app(
        self,
        shared: Arc<Shared>,
    ) -> App<
        impl ServiceFactory<
            ServiceRequest,
            Config = (),
            Response = ServiceResponse<EitherBody<BoxBody>>,
            Error = Error,
            InitError = (),
        >,
    > {
        let mut resources: Vec<(String, Vec<actix_web::Route>)> = Vec::new();
        for route in self.routes(&shared.settings) {
            let guard = Arc::new(Guard::new(self, &route, Arc::clone(&shared)));
            let guarded = route.handler.wrap(from_fn(move |request, next| Arc::clone(&guard).serve(request, next)));
            match resources.iter_mut().find(|(path, _)| *path == route.path) {
                Some((_, methods)) => methods.push(guarded),
                None => resources.push((route.path, vec![guarded])),
            }
        }
        let is_public = self == Self::Public;
        if !is_public {
            // Patterns are tried in turn, and Tinode's are the shortest and the busiest. No parameter here spans
            // a slash, so this changes no match.
            resources.sort_by_key(|(path, _)| path.matches('/').count());
        }
        let mut app = App::new().app_data(web::Data::from(shared));
        for (path, methods) in resources {
            let resource = methods.into_iter().fold(web::resource(path), actix_web::Resource::route);
            app =
                app.service(if is_public { resource.default_service(web::to(public::wrong_method)) } else { resource });
        }
        app.default_service(if is_public { web::to(public::no_route) } else { web::to(no_route) })
            .wrap(Condition::new(is_public, from_fn(public::serve)))
            .wrap_fn(chunked::hold)
    }
}

async fn no_route(request: HttpRequest) -> HttpResponse {
    guard::refuse_browser(&request).unwrap_or_else(|| {
        // Only the outcome is logged: a caller may have put a secret in the path.
        tracing::warn!("no such route; a Tinode's server_url must agree with tinode.path_prefix and tinode.routing");
        HttpResponse::NotFound().json(json!({ "err": "unsupported" }))
    })
}
