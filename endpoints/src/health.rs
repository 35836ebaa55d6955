//! Probes for supervisors and load balancers.

use actix_web::{HttpResponse, web};
use serde_json::json;

use crate::Shared;
use crate::body::within_deadline;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes.service(web::resource("/healthz").get(alive).head(alive));
    routes.service(web::resource("/readyz").get(ready).head(ready));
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
