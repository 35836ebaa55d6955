//! `/v1/export` and `/v1/import`. An export holds every secret, so only the Unix socket serves these.

use std::convert::Infallible;

use actix_web::http::Method;
use actix_web::web::{Bytes, Payload};
use actix_web::{HttpResponse, Responder};
use chatauth_identity::transfer::{Export, ImportItem, Pass};
use futures_util::stream;
use serde_json::json;

use super::error::{AdminError, ErrorBody, Outcome};
use super::request::Admin;
use super::wire::answer;
use crate::body::{self, within_deadline};
use crate::route::{Access, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/v1/export", Access::ADMIN, export),
        Route::new(Method::POST, "/v1/import/check", Access::ADMIN, |admin, body| import(admin, body, Pass::Check)),
        Route::new(Method::POST, "/v1/import/apply", Access::ADMIN, |admin, body| import(admin, body, Pass::Apply)),
    ]
}

async fn export(admin: Admin) -> Outcome {
    let export = within_deadline(admin.shared.identity.transfer.export(&admin.source)).await?;
    Ok(HttpResponse::Ok().content_type("application/jsonl").streaming(stream::unfold(export, more)))
}

/// The status is long gone when an export fails, so an error body stands in place of its last line.
async fn more(mut export: Export) -> Option<(Result<Bytes, Infallible>, Export)> {
    // The embedded store never makes us wait, and other commands share this thread.
    tokio::task::yield_now().await;
    let lines = within_deadline(export.next()).await.transpose()?.unwrap_or_else(|cause| {
        tracing::error!(cause = cause.to_string(), "an export failed");
        format!("{}\n", json!(ErrorBody { error: "unavailable".to_owned(), message: cause.to_string() })).into_bytes()
    });
    Some((Ok(lines.into()), export))
}

async fn import(admin: Admin, payload: Payload, pass: Pass) -> Outcome<impl Responder> {
    let bytes = body::read(payload).await.map_err(|error| AdminError::BadRequest(error.to_string()))?;
    // serde's message could quote a password.
    let items: Vec<ImportItem> = serde_json::from_slice(&bytes).map_err(|_| {
        AdminError::BadRequest("the service cannot read this batch; is it the same version as the command?".to_owned())
    })?;
    answer(Box::pin(async { Ok(admin.identity().transfer.import(&admin.source, items, pass).await?) })).await
}
