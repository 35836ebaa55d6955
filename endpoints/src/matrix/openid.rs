//! Tokens with which a third party learns who a user is, and nothing more.

use serde_json::json;

use super::call::{Call, Reply};
use super::failure::Failure;

pub async fn request_token(call: Call) -> Reply {
    let session = call.session().await?;
    if call.segment("user") != call.user_id(&session.account) {
        return Err(Failure::forbidden("A token can be had only for your own user id"));
    }
    call.optional_fields()?;
    let issued = call.identity().tokens.issue_openid_token(&call.source, &session).await?;
    Ok(json!({
        "access_token": issued.secret.expose(),
        "token_type": "Bearer",
        "matrix_server_name": call.settings().server_name,
        "expires_in": call.identity().now().until(issued.expires_at).as_secs(),
    }))
}

pub async fn userinfo(call: Call) -> Reply {
    let token = call.token()?.ok_or_else(Failure::missing_token)?;
    let user = call.identity().tokens.openid_user(&token).await.map_err(|error| Failure::of_token(&error))?;
    Ok(json!({ "sub": user.to_string() }))
}
