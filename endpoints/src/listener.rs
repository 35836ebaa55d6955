//! Which routes each listener serves.

use std::sync::Arc;

use actix_web::body::{BoxBody, EitherBody};
use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::middleware::{Condition, from_fn};
use actix_web::{App, Error, HttpRequest, HttpResponse, web};
use serde_json::json;

use crate::guard::{self, Guard};
use crate::route::{Listener, Route};
use crate::shared::{Settings, Shared};
use crate::{admin, bridges, chunked, consumers, health, integrations, matrix, oidc, openapi, public, sunbird, tinode};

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
