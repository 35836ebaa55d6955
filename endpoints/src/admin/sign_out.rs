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
    vec![
        Endpoint::of_account(Method::POST, "/sign-out", "signOut", "End its sessions everywhere").to(sign_out),
        Endpoint::of_account(Method::GET, "/sign-out", "getSignOut", "Tell where its latest sign-out is confirmed")
            .to(state),
    ]
}

/// What has become of an account's sessions.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SignedOut {
    pub id: AccountId,
    pub login: Login,
    /// Whether they have ended in all of `places`.
    pub confirmed: bool,
    /// It is empty if the account has never been signed out.
    pub places: Vec<Place>,
}

async fn sign_out(admin: Admin) -> Outcome<Json<SignedOut>> {
    let work =
        admin.urgently(async |key| admin.identity().accounts.sign_out(&admin.source, key).await, async |_| Ok(()));
    report(&admin, within_deadline(Box::pin(work)).await?).await
}

async fn state(admin: Admin) -> Outcome<Json<SignedOut>> {
    let work = async { Ok::<_, AdminError>(admin.identity().accounts.account(&admin.key().await?).await?) };
    report(&admin, within_deadline(Box::pin(work)).await?).await
}

async fn report(admin: &Admin, account: Account) -> Outcome<Json<SignedOut>> {
    let places = match admin.identity().cut_offs.latest(account.id).await? {
        Some(_) => admin.shared.sign_out_state(&account, PATIENCE).await?,
        None => Vec::new(),
    };
    let confirmed = !places.is_empty() && places.iter().all(|place| place.state == PlaceState::Ended);
    let Account { id, login, .. } = account;
    Ok(Json(SignedOut { id, login, confirmed, places }))
}
