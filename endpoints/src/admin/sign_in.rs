//! An account's ways in without a password: one-time tokens, OIDC subjects and addresses.

use actix_web::http::Method;
use chatauth_identity::model::AccountKey;
use chatauth_identity::time::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::endpoint::Endpoint;
use super::error::{AdminError, Outcome};
use super::request::{Admin, Viewed};
use super::wire::{Json, answer};
use crate::route::Route;

pub fn routes() -> Vec<Route> {
    vec![
        Endpoint::of_account(
            Method::POST,
            "/login-token",
            "issueLoginToken",
            "Issue a token for one sign-in of a chat client",
        )
        .to(login_token),
        Endpoint::of_account(Method::POST, "/oidc/connect", "connectSubject", "Let a provider's subject sign in to it")
            .to(connect),
        Endpoint::of_account(
            Method::POST,
            "/oidc/disconnect",
            "disconnectSubject",
            "End its sign-ins through a provider",
        )
        .to(disconnect),
        Endpoint::of_account(Method::POST, "/address/remove", "removeAddress", "Take away an email:… or tel:…")
            .to(remove_address),
        Endpoint::of_account(Method::POST, "/email", "setEmail", "Set a local account's mail address").to(set_email),
        Endpoint::of_account(Method::DELETE, "/email", "clearEmail", "Clear a local account's mail address")
            .to(clear_email),
    ]
}

/// A token for one sign-in. It is shown once.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(deny_unknown_fields)]
pub struct LoginToken {
    pub token: String,
    pub expires_at: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ConnectBody {
    provider: String,
    subject: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DisconnectBody {
    provider: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AddressBody {
    address: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct EmailBody {
    /// It is trusted without a verification: reset links go there, and OpenID clients are told that it is verified.
    email: String,
}

async fn login_token(admin: Admin) -> Outcome<Json<LoginToken>> {
    answer(Box::pin(async {
        let issued = admin.identity().sign_ins.issue_operator_token(&admin.source, &admin.key().await?).await?;
        Ok(LoginToken { token: issued.secret.expose().to_owned(), expires_at: issued.expires_at })
    }))
    .await
}

async fn connect(admin: Admin, Json(ConnectBody { provider, subject }): Json<ConnectBody>) -> Viewed {
    admin
        .view(async |key| admin.identity().oidc.connect_subject(&admin.source, key, &provider, Some(&subject)).await)
        .await
}

async fn disconnect(admin: Admin, Json(DisconnectBody { provider }): Json<DisconnectBody>) -> Viewed {
    admin.view(async |key| admin.identity().oidc.connect_subject(&admin.source, key, &provider, None).await).await
}

async fn remove_address(admin: Admin, Json(body): Json<AddressBody>) -> Viewed {
    let Some(AccountKey::Address(address)) = AccountKey::parse(&body.address) else {
        return Err(AdminError::BadRequest(
            "write the address as email:<mail address> or tel:<phone number>".to_owned(),
        ));
    };
    admin.view(async |key| admin.identity().addresses.withdraw_address(&admin.source, key, &address).await).await
}

async fn set_email(admin: Admin, Json(EmailBody { email }): Json<EmailBody>) -> Viewed {
    let admin = admin.preferring_local();
    admin.view(async |key| admin.identity().addresses.set_email(&admin.source, key, Some(&email)).await).await
}

async fn clear_email(admin: Admin) -> Viewed {
    let admin = admin.preferring_local();
    admin.view(async |key| admin.identity().addresses.set_email(&admin.source, key, None).await).await
}
