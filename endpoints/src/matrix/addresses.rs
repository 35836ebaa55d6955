//! Third-party identifiers: verifying mail addresses and phone numbers, and an account's list of them.

use chatauth_identity::model::{AccountKey, VerifiedAddress};
use chatauth_identity::{ClientError, ClientSecret, CodePurpose, CodeRequest, Operation};
use serde_json::{Value, json};

use super::call::{Call, Reply};
use super::failure::Failure;
use super::paths::{MAILED_URL, OWN_PREFIX, SUBMIT_TOKEN};
use super::{fields, interactive};
use crate::forms;

fn describe(verified: &VerifiedAddress) -> Value {
    let (mut described, at) = (forms::three_pid(&verified.address), verified.verified_at.millis());
    (described["validated_at"], described["added_at"]) = (at.into(), at.into());
    described
}

pub async fn list(call: Call) -> Reply {
    Ok(json!({ "threepids": call.session().await?.account.addresses.iter().map(describe).collect::<Value>() }))
}

pub async fn request_token(call: Call, purpose: CodePurpose) -> Reply {
    let fields = call.fields()?;
    let client_secret = fields.get(&["client_secret", "clientSecret"], "a string", Value::as_str)?;
    let client_secret = client_secret.ok_or_else(|| Failure::missing("client_secret"))?;
    let client_secret = ClientSecret::parse(client_secret)
        .ok_or_else(|| Failure::invalid("client_secret must be 1 to 255 letters, digits or . = _ -"))?;
    // Some clients send the number as a string.
    let number = |value: &Value| value.as_i64().or_else(|| value.as_str()?.parse().ok());
    let attempt = fields.get(&["send_attempt", "sendAttempt"], "a whole number", number)?;
    let attempt = attempt.ok_or_else(|| Failure::missing("send_attempt"))?;
    let (address, url) = if call.segment("medium") == "email" {
        (fields::email(fields.required("email")?)?, call.settings().url_of(&format!("{OWN_PREFIX}/{MAILED_URL}")))
    } else {
        (fields.dialled(fields.required("phone_number")?)?, None)
    };
    let request = CodeRequest { address: &address, purpose, client_secret, attempt, link: url };
    let mut reply =
        json!({ "sid": call.identity().addresses.begin_verification(&call.source, request).await?.to_string() });
    if let Some(url) = call.settings().url_of(&format!("{OWN_PREFIX}/{SUBMIT_TOKEN}")) {
        reply["submit_url"] = url.as_str().into();
    }
    Ok(reply)
}

pub async fn submit_token(call: Call) -> Reply {
    let fields = call.fields()?;
    let (verification, code) = (fields.verification()?, fields.required("token")?);
    let no_session = || Failure::bad("M_NO_VALID_SESSION", "No verification has that sid and client_secret");
    let session = verification.session.parse().map_err(|_| no_session())?;
    match call.identity().codes.confirm_code(&call.source, session, &verification.client_secret, code).await {
        Ok(_) => Ok(json!({ "success": true })),
        Err(ClientError::UnknownSession) => Err(no_session()),
        Err(ClientError::WrongCode) => Err(Failure::bad("M_TOKEN_INCORRECT", "The code is wrong or spent")),
        Err(ClientError::ExpiredCode) => Err(Failure::bad("M_SESSION_EXPIRED", "The code has expired")),
        Err(error) => Err(error.into()),
    }
}

pub async fn add(call: Call) -> Reply {
    let (session, fields) = (call.session().await?, call.fields()?);
    let verification = fields.verification()?;
    interactive::confirm(&call, &fields, Operation::AddAddress(verification.session.clone()), &session).await?;
    call.identity().addresses.adopt_address(&call.source, &session, &verification, None).await?;
    Ok(json!({}))
}

/// The older route, which Matrix defines without a challenge.
pub async fn add_unchallenged(call: Call) -> Reply {
    let (session, fields) = (call.session().await?, call.fields()?);
    call.identity().addresses.check_recent(&session)?;
    let verification = fields.nested_verification()?;
    let untrusted =
        || Failure::bad("M_SERVER_NOT_TRUSTED", "This server does not bind addresses at that identity server");
    let publish_at = match fields.flag("bind")? {
        Some(true) => Some(call.identity().addresses.identity_server(&verification).ok_or_else(untrusted)?),
        _ => None,
    };
    call.identity().addresses.adopt_address(&call.source, &session, &verification, publish_at).await?;
    Ok(json!({}))
}

pub async fn delete(call: Call) -> Reply {
    let (session, address) = (call.session().await?, call.fields()?.address()?);
    call.identity().addresses.remove_address(&call.source, &AccountKey::Id(session.account.id), &address).await?;
    Ok(json!({ "id_server_unbind_result": "no-support" }))
}
