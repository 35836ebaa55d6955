//! Logging in and out.

use serde_json::json;

use super::call::{Call, Reply};
use super::failure::Failure;

pub async fn login(call: Call) -> Reply {
    let fields = call.fields()?;
    // The first version of the API had no `type`.
    if fields.text("type")?.is_some_and(|kind| kind != "m.login.password") {
        return Err(Failure::bad("M_UNKNOWN", "The only login type is m.login.password"));
    }
    let identifier = fields.identifier(&call.settings().server_name)?.ok_or_else(|| Failure::missing("identifier"))?;
    let password = fields.password("password")?.ok_or_else(|| Failure::missing("password"))?;
    let device = fields.device()?;
    let account = call.identity().logins.login_as(&call.source, identifier, password).await?;
    let signed_in = call.identity().tokens.open_device(&call.source, account, &device).await?;
    Ok(call.welcome(&signed_in.account, Some(&signed_in)))
}

pub async fn logout(call: Call) -> Reply {
    call.identity().tokens.logout(&call.source, &call.session().await?).await?;
    Ok(json!({}))
}

pub async fn logout_all(call: Call) -> Reply {
    call.identity().tokens.logout_all(&call.source, &call.session().await?).await?;
    Ok(json!({}))
}
