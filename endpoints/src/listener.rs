//! Which routes each listener serves.

use std::sync::Arc;

use actix_web::body::{BoxBody, EitherBody};
use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::middleware::from_fn;
use actix_web::{App, Error, HttpRequest, HttpResponse, web};
use serde_json::json;

use crate::guard::{self, Guard};
use crate::route::{Listener, Route};
use crate::shared::{Settings, Shared};
use crate::{admin, bridges, consumers, health, integrations, matrix, oidc, openapi, public, server, sunbird, tinode};

impl Listener {
    /// Of two routes that match a request, the earlier one serves it.
    pub fn routes(self, settings: &Settings) -> Vec<Route> {
        let mut routes = Vec::new();
        if self != Self::Public {
            routes.extend([health::routes(), admin::routes(), consumers::routes(), bridges::routes()]);
        }
        match self {
            Self::Private => routes.extend([
                health::metrics_routes(),
                openapi::routes(Self::routes),
                tinode::routes(&settings.tinode),
            ]),
            Self::Socket => {
                routes.extend([
                    admin::transfer::routes(),
                    crate::access_report::socket_routes(),
                    admin::adoption::routes(),
                    admin::invitations::socket_routes(),
                    admin::console::routes(),
                    admin::sync::socket_routes(),
                    health::socket_routes(),
                ]);
            }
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
        server::app(&move |config| self.configure(&shared, config))
    }

    /// Adds this listener's routes to an app.
    pub fn configure(self, shared: &Arc<Shared>, config: &mut web::ServiceConfig) {
        let routes = self.routes(&shared.settings);
        let is_public = self == Self::Public;
        let mut resources: Vec<(String, Vec<actix_web::Route>)> = Vec::new();
        for route in routes {
            let guard = Arc::new(Guard::new(self, &route, Arc::clone(shared)));
            let guarded = route.handler.wrap(from_fn(move |request, next| Arc::clone(&guard).serve(request, next)));
            match resources.iter_mut().find(|(known, _)| *known == route.path) {
                Some((_, methods)) => methods.push(guarded),
                None => resources.push((route.path, vec![guarded])),
            }
        }
        let resources = resources
            .into_iter()
            .map(|(path, methods)| methods.into_iter().fold(web::resource(path), actix_web::Resource::route));
        config.app_data(web::Data::from(Arc::clone(shared)));
        if is_public {
            let resources = resources.map(|resource| resource.default_service(web::to(public::wrong_method)));
            let all = web::scope("").service(resources.collect::<Vec<_>>()).wrap(from_fn(public::serve));
            config.service(all).default_service(web::to(public::no_route));
        } else {
            config.service(resources.collect::<Vec<_>>()).default_service(web::to(no_route));
        }
    }
}

async fn no_route(request: HttpRequest) -> HttpResponse {
    guard::refuse_browser(&request).unwrap_or_else(|| {
        // Only the outcome is logged: a caller may have put a secret in the path.
        tracing::warn!("no such route; a Tinode's server_url must agree with tinode.path_prefix and tinode.routing");
        HttpResponse::NotFound().json(json!({ "err": "unsupported" }))
    })
}
