//! `/v1/accounts/{account}/totp`

use actix_web::http::Method;
use chatauth_identity::model::Totp;
use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::endpoint::Endpoint;
use super::error::Outcome;
use super::request::{Admin, Viewed};
use super::wire::{Json, answer};
use crate::route::Route;

pub fn routes() -> Vec<Route> {
    vec![
        Endpoint::of_account(Method::POST, "/totp", "enrolTotp", "Enrol a second factor, in place of any that it has")
            .to(enrol),
        Endpoint::of_account(Method::DELETE, "/totp", "removeTotp", "Remove the second factor").to(remove),
    ]
}

/// What an authenticator app needs. It is shown once.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(deny_unknown_fields)]
pub struct Enrolment {
    pub login: String,
    /// The seed in base32.
    #[schemars(pattern(r"^[A-Z2-7]{32}$"))]
    pub secret: String,
    #[schemars(pattern(r"^otpauth://totp/"))]
    pub uri: String,
}

async fn enrol(admin: Admin) -> Outcome<Json<Enrolment>> {
    answer(async {
        let (account, seed) = admin.identity().accounts.enrol_totp(&admin.source, &admin.key().await?).await?;
        let secret = seed.expose_secret();
        let uri = Totp::uri(&account.login, secret);
        Ok(Enrolment { login: account.login.to_string(), secret: secret.to_owned(), uri })
    })
    .await
}

async fn remove(admin: Admin) -> Viewed {
    admin.view(async |key| admin.identity().accounts.remove_totp(&admin.source, key).await).await
}
