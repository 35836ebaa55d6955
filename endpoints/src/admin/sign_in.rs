//! An account's ways in without a password: one-time tokens, OIDC subjects and verified addresses.

use actix_web::web::Payload;
use chatauth_identity::PolicyError;
use chatauth_identity::model::AccountKey;
use chatauth_identity::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Admin, AdminError, Outcome, answer, read_json};

/// It is shown once.
#[derive(Serialize, Deserialize)]
pub struct LoginToken {
    pub token: String,
    pub expires_at: Timestamp,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ConnectBody {
    provider: String,
    subject: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DisconnectBody {
    provider: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AddressBody {
    address: String,
}

pub async fn login_token(admin: Admin) -> Outcome {
    answer(Box::pin(async {
        let issued = admin.identity().sign_ins.issue_operator_token(&admin.source, &admin.key().await?).await?;
        Ok(LoginToken { token: issued.secret.expose().to_owned(), expires_at: issued.expires_at })
    }))
    .await
}

pub async fn connect(admin: Admin, payload: Payload) -> Outcome {
    let ConnectBody { provider, subject } = read_json(payload).await?;
    admin
        .view(async |key| admin.identity().oidc.connect_subject(&admin.source, key, &provider, Some(&subject)).await)
        .await
}

pub async fn disconnect(admin: Admin, payload: Payload) -> Outcome {
    let DisconnectBody { provider } = read_json(payload).await?;
    admin.view(async |key| admin.identity().oidc.connect_subject(&admin.source, key, &provider, None).await).await
}

pub async fn remove_address(admin: Admin, payload: Payload) -> Outcome {
    let body: AddressBody = read_json(payload).await?;
    let Some(AccountKey::Address(address)) = AccountKey::parse(&body.address) else {
        return Err(AdminError::BadRequest(
            "write the address as email:<mail address> or tel:<phone number>".to_owned(),
        ));
    };
    admin
        .view(async |key| {
            if !admin.identity().accounts.account(key).await?.has_address(&address) {
                return Err(PolicyError::Profile("the account does not have that address").into());
            }
            admin.identity().addresses.remove_address(&admin.source, key, &address).await
        })
        .await
}
