//! What supervisors, load balancers and Prometheus ask for.

use std::time::Duration;

use actix_web::http::Method;
use actix_web::{HttpResponse, web};
use serde_json::json;

use crate::Shared;
use crate::body::within_deadline;
use crate::route::{Access, Route};

/// How long a scrape waits for the store. The other metrics matter most while it is down.
const SCRAPE_WAIT: Duration = Duration::from_secs(2);

pub fn routes() -> Vec<Route> {
    let probes = |method: Method| {
        [
            Route::new(method.clone(), "/healthz", Access::Anyone, alive),
            Route::new(method, "/readyz", Access::Anyone, ready),
        ]
    };
    [Method::GET, Method::HEAD].into_iter().flat_map(probes).collect()
}

pub fn metrics_routes() -> Vec<Route> {
    vec![Route::new(Method::GET, "/metrics", Access::IfRequired(Some("metrics")), scrape)]
}

/// For `doctor`, which compares the key in the config file with the one that the service started with.
pub fn socket_routes() -> Vec<Route> {
    let fingerprint = async |shared: web::Data<Shared>| HttpResponse::Ok().json(shared.identity.key_fingerprint());
    vec![Route::new(Method::GET, "/v1/key-fingerprint", Access::ADMIN, fingerprint)]
}

async fn alive() -> HttpResponse {
    HttpResponse::Ok().json(json!({ "status": "ok" }))
}

async fn ready(shared: web::Data<Shared>) -> HttpResponse {
    match within_deadline(shared.identity.check_ready()).await {
        Ok(()) => alive().await,
        Err(cause) => {
            tracing::error!(cause = cause.to_string(), "not ready");
            HttpResponse::ServiceUnavailable().json(json!({ "status": "unavailable" }))
        }
    }
}

async fn scrape(shared: web::Data<Shared>) -> HttpResponse {
    let store = tokio::time::timeout(SCRAPE_WAIT, shared.identity.check_ready());
    let sync = async { tokio::time::timeout(SCRAPE_WAIT, shared.sync.as_ref()?.health()).await.ok()?.ok() };
    let (store, sync) = tokio::join!(store, sync);
    match shared.metrics.to_text(matches!(store, Ok(Ok(()))), sync) {
        Ok(body) => {
            HttpResponse::Ok().content_type("application/openmetrics-text; version=1.0.0; charset=utf-8").body(body)
        }
        Err(std::fmt::Error) => HttpResponse::InternalServerError().finish(),
    }
}
