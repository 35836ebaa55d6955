//! A user's devices, and the pushes that Synapse sends to them.

use reqwest::Method;
use serde_json::{Value, json};

use super::api::{Api, ask, success};
use crate::target::Failure;

const DEVICES: &str = "_synapse/admin/v2/users/*/devices";
const SET_PUSHER: &str = "_matrix/client/v3/pushers/set";

/// Ends every token of the user, locked or not.
pub(super) async fn end(api: &Api, id: &str) -> Result<(), Failure> {
    let before = devices(api, id).await?;
    // Unlike the admin API, the user's own logout also ends tokens without a device. An expired token can do no more.
    let expired = json!({ "valid_until_ms": 1 });
    let login = api.change(Method::POST, "_synapse/admin/v1/users/*/login", &[id], &expired).await?;
    let token = login["access_token"].as_str().unwrap_or_default();
    for path in ["_matrix/client/v3/logout/all", "_matrix/client/v3/logout"] {
        success(ask(api.request_with(token, Method::POST, path, &[]).json(&json!({}))).await?)?;
    }
    // A device that is new by now comes from a login after the sign-out.
    if devices(api, id).await?.iter().any(|device| before.contains(device)) {
        return Err(Failure::Refused(format!("Synapse has kept devices of {id}; see its log")));
    }
    Ok(())
}

/// The pushers of a device go with it. Mail about missed messages stays, since its owner may have asked for it.
pub(super) async fn remove_stray_pushers(api: &Api, id: &str) -> Result<(), Failure> {
    remove_pushers(api, id, |pusher| pusher["kind"] != "email" && pusher["device_id"].is_null()).await
}

async fn devices(api: &Api, id: &str) -> Result<Vec<Value>, Failure> {
    let devices = list(api, DEVICES, id, "devices").await?;
    Ok(devices.into_iter().map(|mut device| device["device_id"].take()).collect())
}

pub(super) async fn pushers(api: &Api, id: &str) -> Result<Vec<Value>, Failure> {
    list(api, "_synapse/admin/v1/users/*/pushers", id, "pushers").await
}

/// The admin API cannot remove a pusher, and nobody can act for a locked user. But Matrix lets whoever registers a push
/// key take it from its other users. So our admin takes each key, with a kind that sends nothing, and drops it.
pub(super) async fn remove_pushers(api: &Api, id: &str, is_meant: fn(&Value) -> bool) -> Result<(), Failure> {
    let mut found = pushers(api, id).await?;
    found.retain(is_meant);
    for pusher in &found {
        for kind in [Some("chatauth.none"), None] {
            let ours = json!({
                "kind": kind, "app_id": pusher["app_id"], "pushkey": pusher["pushkey"], "append": false,
                "app_display_name": "chatauth", "device_display_name": "chatauth", "lang": "en", "data": {},
            });
            api.change(Method::POST, SET_PUSHER, &[], &ours).await?;
        }
    }
    if !found.is_empty() && pushers(api, id).await?.iter().any(is_meant) {
        return Err(Failure::Refused(format!("Synapse still sends pushes to {id}; delete that user's devices there")));
    }
    Ok(())
}

async fn list(api: &Api, path: &str, id: &str, key: &str) -> Result<Vec<Value>, Failure> {
    match success(api.get(path, &[id]).await?)?[key].take() {
        Value::Array(items) => Ok(items),
        _ => Err(Failure::Refused(format!("Synapse's answer lists no {key}; see its log"))),
    }
}
