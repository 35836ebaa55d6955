//! `identity/code/request` and `identity/code/validate`

use actix_web::HttpResponse;
use chatauth_identity::model::Login;
use chatauth_identity::{AddressProof, ClientSecret, CodePurpose, CodeRequest};
use serde_json::json;

use super::call::{Call, Outcome};
use super::error::Error;

pub(super) async fn request(call: Call) -> Outcome {
    let fields = &call.fields;
    let address = fields.address(call.medium()?)?;
    let client_secret = ClientSecret::parse(fields.required("clientSecret")?)
        .ok_or_else(|| fields.must_be("clientSecret", "1 to 255 of 0-9, a-z, A-Z and .=_-"))?;
    let attempt = fields.number("attemptNumber")?.ok_or_else(|| fields.missing("attemptNumber"))?;
    let attempt = attempt.try_into().map_err(|_| fields.must_be("attemptNumber", "below 2^63"))?;
    let request = CodeRequest { address: &address, purpose: CodePurpose::Typed, client_secret, attempt, link: None };
    let session = call.identity().codes.request_code(&call.source, request).await?;
    Ok(HttpResponse::Ok().json(json!({ "sessionId": session })))
}

pub(super) async fn validate(call: Call) -> Outcome {
    let named = call.fields.text("username")?.map(|username| {
        Login::parse(username).ok_or_else(|| Error::bad("ERR_USERNAME_INVALID", "no account can have this username"))
    });
    let named = named.transpose()?;
    if call.offered_token().is_some() {
        let session = call.session().await?;
        if named.is_some_and(|login| login != session.account.login) {
            return Err(Error::forbidden("username is not the account of this token"));
        }
        call.identity().addresses.check_recent(&session)?;
        call.identity().addresses.add_address(&call.source, &session, &proof(&call).await?).await?;
    } else {
        let login = named.ok_or_else(|| Error::missing("username"))?;
        call.identity().addresses.recheck_address(&login, &proof(&call).await?).await?;
    }
    Ok(HttpResponse::Ok().json(json!({ "status": "OK" })))
}

/// Checks the request's code. Only the change that relies on the proof spends it.
pub(super) async fn proof(call: &Call) -> Result<AddressProof, Error> {
    let fields = &call.fields;
    let address = fields.address(call.medium()?)?;
    let session = fields.session_id()?.ok_or_else(|| fields.missing("sessionId"))?;
    Ok(call
        .identity()
        .codes
        .check_code(&call.source, &address, Some(session), fields.required("validationCode")?)
        .await?)
}
