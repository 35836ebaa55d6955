//! Which routes each listener serves, and what every request must pass first.

use std::sync::Arc;

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::http::header;
use actix_web::middleware::{Next, from_fn};
use actix_web::{App, Error, HttpResponse, web};
use chatauth_identity::Identity;
use serde_json::json;

use crate::tinode::TinodeSettings;
use crate::{admin, health, tinode};

/// What all handlers share.
pub struct Shared {
    pub identity: Arc<Identity>,
    pub tinode: TinodeSettings,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listener {
    /// For chat servers and monitoring.
    Private,
    /// The owner-only Unix socket of the command line.
    Socket,
}

impl Listener {
    pub fn app(
        self,
        shared: Arc<Shared>,
    ) -> App<impl ServiceFactory<ServiceRequest, Config = (), Response = ServiceResponse, Error = Error, InitError = ()>>
    {
        let app = App::new().configure(health::routes);
        let app = match self {
            Self::Private => app.configure(|routes| tinode::routes(routes, &shared.tinode)),
            Self::Socket => app.configure(admin::routes),
        };
        app.app_data(web::Data::from(shared)).default_service(web::to(no_route)).wrap(from_fn(refuse_browsers))
    }
}

/// Any web page can make a browser post to a loopback port, and browsers mark such requests.
async fn refuse_browsers(request: ServiceRequest, next: Next<BoxBody>) -> Result<ServiceResponse, Error> {
    if request.headers().contains_key(header::ORIGIN) {
        tracing::warn!("refused a request with an Origin header: this listener is not for browsers");
        return Ok(request.into_response(HttpResponse::Forbidden().json(json!({ "err": "denied" }))));
    }
    next.call(request).await
}

async fn no_route() -> HttpResponse {
    // Only the outcome is logged: a caller may have put a secret in the path.
    tracing::warn!("no such route; a Tinode's server_url must agree with tinode.path_prefix and tinode.routing");
    HttpResponse::NotFound().json(json!({ "err": "unsupported" }))
}
