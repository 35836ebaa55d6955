//! `/v1/accounts/{account}/sign-out`

use std::time::Duration;

use actix_web::http::Method;
use chatauth_identity::model::{Account, AccountId, Login};
use chatauth_sync::{Place, PlaceState};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::endpoint::Endpoint;
use super::error::{AdminError, Outcome};
use super::request::Admin;
use super::wire::Json;
use crate::body::within_deadline;
use crate::route::Route;

/// How long the answer waits for the chat servers.
const PATIENCE: Duration = Duration::from_secs(5);

pub fn routes() -> Vec<Route> {
    vec![Endpoint::of_account(Method::POST, "/sign-out", "signOut", "End its sessions everywhere").to(sign_out)]
}

/// What has become of an account's sessions.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SignedOut {
    pub id: AccountId,
    pub login: Login,
    /// Whether they have ended in all of `places`.
    pub confirmed: bool,
    pub places: Vec<Place>,
}

async fn sign_out(admin: Admin) -> Outcome<Json<SignedOut>> {
    let work =
        async { Ok::<_, AdminError>(admin.identity().accounts.sign_out(&admin.source, &admin.key().await?).await?) };
    let account = within_deadline(Box::pin(work)).await?;
    let places = admin.shared.sign_out_state(&account, PATIENCE).await?;
    let (Account { id, login, .. }, confirmed) = (account, places.iter().all(|place| place.state == PlaceState::Ended));
    Ok(Json(SignedOut { id, login, confirmed, places }))
}
