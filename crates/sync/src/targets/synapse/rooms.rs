//! Invite-only rooms, which the admin makes and stays in.

use reqwest::Method;
use serde_json::{Value, json};

use super::api::{Api, ask, is_not_found, success};
use crate::target::Failure;
use crate::targets::http::quote;

const ALIAS: &str = "_matrix/client/v3/directory/room/*";
const NAME: &str = "_matrix/client/v3/rooms/*/state/m.room.name";
const MEMBER: &str = "_matrix/client/v3/rooms/*/state/m.room.member/*";
const TOMBSTONE: &str = "_matrix/client/v3/rooms/*/state/m.room.tombstone";
const JOIN_RULES: &str = "_matrix/client/v3/rooms/*/state/m.room.join_rules";
const POWER_LEVELS: &str = "_matrix/client/v3/rooms/*/state/m.room.power_levels";
const MAKE_ADMIN: &str = "_synapse/admin/v1/rooms/*/make_room_admin";
const MODERATOR: u8 = 50;
/// How many upgrades of one room are followed, either way.
const MOST_UPGRADES: usize = 20;

pub(super) async fn open(api: &Api, marker: &str, name: &str, known: Option<&str>) -> Result<String, Failure> {
    // Synapse sets the alias as it makes the room, so a room whose id never reached the store is found again.
    let alias = format!("chatauth-{marker}");
    let found = match known {
        Some(room) => Some(room.to_owned()),
        None => find(api, &format!("#{alias}:{}", api.server_name)).await?,
    };
    let Some(room) = found else { return create(api, &alias, name).await };
    enter(api, &room).await?;
    if api.get(NAME, &[&room]).await?.body["name"] != name {
        api.change(Method::PUT, NAME, &[&room], &json!({ "name": name })).await?;
    }
    Ok(room)
}

/// The admin gets as much power in the room as its most powerful member on this server.
pub(super) async fn take_over(api: &Api, room: &str) -> Result<(), Failure> {
    if is_in(api, room).await? {
        api.change(Method::POST, MAKE_ADMIN, &[room], &json!({})).await?;
    }
    enter(api, room).await?;
    api.change(Method::PUT, JOIN_RULES, &[room], &json!({ "join_rule": "invite" })).await?;
    let mut levels = success(api.get(POWER_LEVELS, &[room]).await?)?;
    if levels.is_object() && levels["invite"].as_i64().is_none_or(|level| level < MODERATOR.into()) {
        levels["invite"] = MODERATOR.into();
        api.change(Method::PUT, POWER_LEVELS, &[room], &levels).await?;
    }
    Ok(())
}

async fn find(api: &Api, alias: &str) -> Result<Option<String>, Failure> {
    api.check().await?;
    let answer = api.get(ALIAS, &[alias]).await?;
    if is_not_found(&answer) {
        return Ok(None);
    }
    let room = room_id(&success(answer)?)?;
    match creation(api, &room).await? {
        // Any user may take an alias, and would then read what the group writes.
        Some(creation) if creation["sender"] != api.admin().await? => Err(Failure::Refused(format!(
            "the alias {alias} leads to a room that {} made; delete that alias in Synapse",
            creation["sender"]
        ))),
        Some(_) if has_members(api, &room).await? => Ok(Some(room)),
        _ => api.change(Method::DELETE, ALIAS, &[alias], &json!({})).await.map(|_| None),
    }
}

/// The event that began the room, if this server has it.
async fn creation(api: &Api, room: &str) -> Result<Option<Value>, Failure> {
    let request = api.request(Method::GET, "_synapse/admin/v1/rooms/*/state", &[room]);
    let answer = ask(request.query(&[("type", "m.room.create")])).await?;
    let state = if is_not_found(&answer) { Value::Null } else { success(answer)? };
    Ok(state["state"].as_array().into_iter().flatten().find(|event| event["type"] == "m.room.create").cloned())
}

/// The room that upgrades have put in this one's place.
pub(super) async fn replacement(api: &Api, room: &str) -> Result<Option<String>, Failure> {
    let mut latest = room.to_owned();
    for _ in 0..MOST_UPGRADES {
        enter(api, &latest).await?;
        let answer = api.get(TOMBSTONE, &[&latest]).await?;
        let tombstone = if is_not_found(&answer) { Value::Null } else { success(answer)? };
        let Some(next) = tombstone["replacement_room"].as_str() else { break };
        // A room's admin can name any room, which we would then enter by force and fill with the group.
        if creation(api, next).await?.is_none_or(|event| event["content"]["predecessor"]["room_id"] != latest) {
            return Err(Failure::Refused(format!(
                "its tombstone leads to {}, which is no upgrade of it on this server; upgrade {latest} again there",
                quote(&tombstone["replacement_room"])
            )));
        }
        next.clone_into(&mut latest);
    }
    Ok((latest != room).then_some(latest))
}

async fn create(api: &Api, alias: &str, name: &str) -> Result<String, Failure> {
    // The preset alone would let any member invite a leaver back.
    let room = json!({
        "name": name, "room_alias_name": alias, "preset": "private_chat", "visibility": "private",
        "power_level_content_override": { "invite": MODERATOR },
    });
    room_id(&api.change(Method::POST, "_matrix/client/v3/createRoom", &[], &room).await?)
}

fn room_id(answer: &Value) -> Result<String, Failure> {
    let room = answer["room_id"].as_str().map(str::to_owned);
    room.ok_or_else(|| Failure::Refused("Synapse's answer names no room; see its log".to_owned()))
}

pub(super) async fn join(api: &Api, room: &str, user: &str) -> Result<(), Failure> {
    enter(api, room).await?;
    match membership(api, room, user).await?.as_str() {
        Some("join") => Ok(()),
        Some("ban") => Err(Failure::Refused(format!("an admin of the room has banned {user}; unban them there"))),
        _ => api.change(Method::POST, "_synapse/admin/v1/join/*", &[room], &json!({ "user_id": user })).await.map(drop),
    }
}

/// Also from the rooms that this one has replaced, which hold its history.
pub(super) async fn leave(api: &Api, room: &str, user: &str) -> Result<(), Failure> {
    enter(api, room).await?;
    let mut room = room.to_owned();
    for _ in 0..MOST_UPGRADES {
        kick(api, &room, user).await?;
        let creation = api.get("_matrix/client/v3/rooms/*/state/m.room.create", &[&room]).await?.body;
        match creation["predecessor"]["room_id"].as_str() {
            Some(former) if is_in(api, former).await? => former.clone_into(&mut room),
            _ => break,
        }
    }
    Ok(())
}

async fn kick(api: &Api, room: &str, user: &str) -> Result<(), Failure> {
    if matches!(membership(api, room, user).await?.as_str(), Some("join" | "invite")) {
        let kick = json!({ "user_id": user, "reason": "No longer in this room's group" });
        api.change(Method::POST, "_matrix/client/v3/rooms/*/kick", &[room], &kick).await?;
    }
    Ok(())
}

/// Only a member sees the room as it is now, and may change it. The admin is none if the token is a new admin's.
async fn enter(api: &Api, room: &str) -> Result<(), Failure> {
    if is_in(api, room).await? {
        return Ok(());
    }
    api.check().await?;
    if !has_members(api, room).await? {
        return Err(Failure::NoRoom);
    }
    api.change(Method::POST, MAKE_ADMIN, &[room], &json!({})).await?;
    api.change(Method::POST, "_matrix/client/v3/join/*", &[room], &json!({})).await.map(drop)
}

async fn is_in(api: &Api, room: &str) -> Result<bool, Failure> {
    Ok(api.get(MEMBER, &[room, api.admin().await?]).await?.body["membership"] == "join")
}

/// Nobody can enter a room that all have left, so it is as good as deleted.
async fn has_members(api: &Api, room: &str) -> Result<bool, Failure> {
    let answer = api.get("_synapse/admin/v1/rooms/*/members", &[room]).await?;
    Ok(!is_not_found(&answer) && success(answer)?["total"] != 0)
}

async fn membership(api: &Api, room: &str, user: &str) -> Result<Value, Failure> {
    let answer = api.get(MEMBER, &[room, user]).await?;
    Ok(if is_not_found(&answer) { Value::Null } else { success(answer)?["membership"].take() })
}
