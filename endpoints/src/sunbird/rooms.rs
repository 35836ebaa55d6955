//! `room/event/create` and `room/event/join`

use actix_web::HttpResponse;
use chatauth_identity::model::{AccountKey, Login, Medium};
use chatauth_identity::{ClientError, NewRoom};
use chatauth_sync::ChatSync;
use serde_json::json;
use url::Url;

use super::call::{Call, Outcome};
use super::error::Error;
use super::fields::Fields;

pub(super) async fn create(call: Call) -> Outcome {
    let (token, fields) = (call.token()?, &call.fields);
    if fields.get("version").is_some_and(|version| *version != 1 && *version != "1") {
        return Err(Error::bad("ERR_VERSION_UNSUPPORTED", "version must be 1"));
    }
    let is_listed = match fields.text("visibility")? {
        None | Some("unlisted") => false,
        Some("listed") => true,
        Some(_) => return Err(Error::bad("ERR_VISIBILITY_UNSUPPORTED", "visibility must be listed or unlisted")),
    };
    let unsupported = |message| Error::bad("ERR_MEMBERSHIP_TYPE_UNSUPPORTED", message);
    let (is_open, issuer) = match fields.text("membershipType")? {
        None | Some("invite-only") => (false, None),
        Some("open") => (true, None),
        Some("token") => {
            (false, Some(sync_of(&call).ok_or_else(|| unsupported("membershipType token needs sync.tinode"))?))
        }
        Some(_) => return Err(unsupported("membershipType must be invite-only, token or open")),
    };
    let context_url = fields.text("contextUrl")?.map(Url::parse).transpose();
    let invitees = fields.objects("invite")?.into_iter().chain(fields.objects("invite_external")?);
    let room = NewRoom {
        name: fields.required("name")?.to_owned(),
        topic: fields.text("topic")?.map(str::to_owned),
        context_url: context_url.map_err(|_| fields.must_be("contextUrl", "a URL"))?,
        is_listed,
        is_open,
        invitees: invitees.map(|who| invitee(&call, &who)).collect::<Result<_, _>>()?,
    };
    let id = call.identity().rooms.create_room(&call.source, &token, room).await?;
    let mut reply = json!({ "roomAddress": call.address_of(&id) });
    if let Some(sync) = issuer {
        reply["token"] = sync.issue_room_token(&id, call.session().await?.account.id).await?.into();
    }
    Ok(HttpResponse::Ok().json(reply))
}

pub(super) async fn join(call: Call) -> Outcome {
    let (session, token) = (call.session().await?, call.fields.required("token")?.to_owned());
    let sync = sync_of(&call).ok_or(ClientError::NotConfigured("sync.tinode"))?;
    let id = sync.join_room(&call.source, &session.account.login, call.token()?, token).await?;
    Ok(HttpResponse::Ok().json(json!({ "roomAddress": call.address_of(&id) })))
}

/// Only sync's root session can add someone to another's room.
fn sync_of(call: &Call) -> Option<&ChatSync> {
    call.shared.sync.as_ref().filter(|sync| sync.has_tinode())
}

fn invitee(call: &Call, who: &Fields) -> Result<AccountKey, Error> {
    match who.required("medium")? {
        "org.sunbird.msg.id.email" => who.address(Medium::Email).map(AccountKey::Address),
        "org.sunbird.msg.id.phone" => who.address(Medium::Phone).map(AccountKey::Address),
        "org.sunbird.msg.id.userAddress" => {
            let server = &call.shared.settings.public.server_name;
            let ours = who.required("address")?.rsplit_once('@').filter(|(_, host)| host.eq_ignore_ascii_case(server));
            let login = ours.and_then(|(name, _)| Login::parse(name));
            login.map(AccountKey::Login).ok_or_else(|| who.must_be("address", &call.address_of("<username>")))
        }
        _ => Err(who.must_be("medium", "org.sunbird.msg.id.userAddress, .email or .phone")),
    }
}
