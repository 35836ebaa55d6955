//! `/v1/accounts/{account}/totp`

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::{Admin, Outcome, answer};

const ISSUER: &str = "chatauth";

/// What an authenticator app needs. It is shown once.
#[derive(Serialize, Deserialize)]
pub struct Enrolment {
    pub login: String,
    /// The seed in base32.
    pub secret: String,
    pub uri: String,
}

pub async fn enrol(admin: Admin) -> Outcome {
    answer(async {
        let (account, seed) = admin.identity().accounts.enrol_totp(&admin.source, &admin.key().await?).await?;
        let (label, secret) = (utf8_percent_encode(account.login.as_str(), NON_ALPHANUMERIC), seed.expose_secret());
        let uri = format!("otpauth://totp/{ISSUER}:{label}?secret={secret}&issuer={ISSUER}");
        Ok(Enrolment { login: account.login.to_string(), secret: secret.to_owned(), uri })
    })
    .await
}

pub async fn remove(admin: Admin) -> Outcome {
    admin.view(async |key| admin.identity().accounts.remove_totp(&admin.source, key).await).await
}
