//! The signed-in account itself.

use chatauth_identity::model::Level;
use chatauth_identity::{Attempt, ChallengeError, Operation, RequestOptions};
use serde_json::json;

use super::call::{Call, Reply};
use super::failure::Failure;
use super::interactive;

pub async fn whoami(call: Call) -> Reply {
    let session = call.session().await?;
    let is_guest = session.account.level == Level::Anon;
    Ok(json!({ "user_id": call.user_id(&session.account), "device_id": session.device.id, "is_guest": is_guest }))
}

/// A client takes each of these for enabled unless it is told otherwise.
pub async fn capabilities(call: Call) -> Reply {
    let account = call.session().await?.account;
    Ok(json!({ "capabilities": {
        "m.change_password": { "enabled": call.identity().interactive.can_set_password(&account) },
        "m.3pid_changes": { "enabled": call.identity().interactive.can_change_addresses(&account) },
        "m.set_displayname": { "enabled": false },
        "m.set_avatar_url": { "enabled": false },
    }}))
}

pub async fn password(call: Call) -> Reply {
    let (session, fields) = (call.optional_session().await?, call.fields()?);
    let attempt = Attempt {
        wishes: RequestOptions { ends_other_devices: fields.flag("logout_devices")?, ..RequestOptions::default() },
        new_password: fields.password("new_password")?,
        ..interactive::attempt(&call, &fields, Operation::SetPassword, session.as_ref())?
    };
    match call.identity().interactive.set_password_interactively(&call.source, attempt).await {
        Ok(()) => Ok(json!({})),
        Err(ChallengeError::NoFlow) if session.is_none() => Err(Failure::missing_token()),
        Err(error) => Err(interactive::refusal(&call, error)),
    }
}

pub async fn deactivate(call: Call) -> Reply {
    let session = call.session().await?;
    interactive::confirm(&call, &call.optional_fields()?, Operation::Deactivate, &session).await?;
    call.identity().accounts.deactivate_own(&call.source, &session).await?;
    Ok(json!({ "id_server_unbind_result": "no-support" }))
}
