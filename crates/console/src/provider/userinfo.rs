//! The userinfo endpoint, which is all that an access token opens.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};

use super::grants::{AccessToken, Grant};
use super::params::Fault;
use super::reply;
use crate::frame::Visit;

const INVALID: Fault = Fault::new("invalid_token", "the access token is unknown, has expired, or was revoked");

pub(super) async fn answer(visit: Visit, http: HttpRequest, payload: web::Payload) -> Result<HttpResponse, Fault> {
    let (form, records, provider) = (reply::form(payload).await?, &visit.identity.records, visit.provider()?);
    let secret = match (reply::credentials(&http, "Bearer"), form.get("access_token")?) {
        (Some(secret), None) | (None, Some(secret)) => secret,
        (Some(_), Some(_)) => return Err(Fault::invalid("send the access token in only one way")),
        (None, None) => {
            return Ok(HttpResponse::Unauthorized().insert_header((header::WWW_AUTHENTICATE, "Bearer")).finish());
        }
    };
    let stored = records.get(&visit.web.sessions.record_key("provider access token", secret)).await?;
    let AccessToken(permit) = stored.value.ok_or(INVALID)?;
    let grant = records.get::<Grant>(&Grant::key(permit.proof.account(), &permit.sid)).await?.value;
    grant.filter(|grant| !grant.is_revoked).ok_or(INVALID)?;
    let client = provider.settings.client(&permit.client).ok_or(INVALID)?;
    let account = visit.web.sessions.profile_of(&permit.proof).await?.ok_or(INVALID)?;
    if !provider.admits(client, &account).await? {
        return Err(INVALID);
    }
    Ok(reply::json(StatusCode::OK, &provider.claims(client, permit.scopes, &account).await?))
}
