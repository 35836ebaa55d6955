//! `/v1/provider`

use actix_web::http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use super::endpoint::Endpoint;
use super::error::Outcome;
use super::request::Admin;
use super::wire::Json;
use crate::route::Route;

pub fn routes() -> Vec<Route> {
    let summary = "Give the OpenID provider a new signing key; the last one stays published";
    vec![Endpoint::new(Method::POST, "/v1/provider/rotate-key", "rotateSigningKey", summary).to(rotate_key)]
}

/// The key that signs from now on.
#[derive(Serialize, JsonSchema)]
#[schemars(deny_unknown_fields)]
struct SigningKey {
    kid: String,
}

async fn rotate_key(admin: Admin) -> Outcome<Json<SigningKey>> {
    Ok(Json(SigningKey { kid: admin.identity().signing_keys.rotate(&admin.source).await? }))
}
