//! Listing, naming and ending devices.

use chatauth_identity::Operation;
use chatauth_identity::model::Device;
use serde_json::{Value, json};

use super::call::{Call, Reply};
use super::failure::Failure;
use super::fields::Fields;
use super::interactive;

/// An account has far fewer devices.
const MOST_IDS: usize = 1000;
const MOST_ID_BYTES: usize = 32 << 10;

/// Using a token writes nothing, so a device was last seen when it logged in.
fn describe(device: &Device) -> Value {
    json!({
        "device_id": device.id,
        "display_name": device.name,
        "last_seen_ip": device.signed_in_from,
        "last_seen_ts": device.signed_in_at.millis(),
    })
}

fn no_device() -> Failure {
    Failure::not_found("No such device")
}

pub async fn list(call: Call) -> Reply {
    let devices = call.identity().tokens.devices(&call.session().await?).await?;
    Ok(json!({ "devices": devices.iter().map(describe).collect::<Value>() }))
}

pub async fn show(call: Call) -> Reply {
    let (devices, id) = (call.identity().tokens.devices(&call.session().await?).await?, call.segment("device"));
    devices.iter().find(|device| device.id == id).map(describe).ok_or_else(no_device)
}

pub async fn rename(call: Call) -> Reply {
    let (session, fields, id) = (call.session().await?, call.fields()?, call.segment("device"));
    let exists = match fields.text("display_name")? {
        Some(name) => call.identity().tokens.rename_device(&call.source, &session, &id, Some(name.to_owned())).await?,
        None => call.identity().tokens.devices(&session).await?.iter().any(|device| device.id == id),
    };
    exists.then(|| json!({})).ok_or_else(no_device)
}

pub async fn delete_one(call: Call) -> Reply {
    delete(&call, |_| Ok(vec![call.segment("device")])).await
}

pub async fn delete_many(call: Call) -> Reply {
    let strings =
        |list: &Value| list.as_array()?.iter().map(|id| id.as_str().map(str::to_owned)).collect::<Option<Vec<_>>>();
    delete(&call, |fields| {
        fields.get(&["devices"], "a list of strings", strings)?.ok_or_else(|| Failure::missing("devices"))
    })
    .await
}

async fn delete(call: &Call, targets: impl FnOnce(&Fields) -> Result<Vec<String>, Failure>) -> Reply {
    let (session, fields) = (call.session().await?, call.optional_fields()?);
    let mut ids = targets(&fields)?;
    if ids.len() > MOST_IDS || ids.iter().map(String::len).sum::<usize>() > MOST_ID_BYTES {
        return Err(Failure::invalid("Too many devices, or their ids are too long"));
    }
    ids.sort();
    ids.dedup();
    interactive::confirm(call, &fields, Operation::CloseDevices(ids.clone()), &session).await?;
    call.identity().tokens.close_devices(&call.source, &session, |device| ids.contains(&device.id)).await?;
    Ok(json!({}))
}
