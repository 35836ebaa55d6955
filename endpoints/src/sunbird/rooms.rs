//! `room/event/create`

use actix_web::HttpResponse;
use chatauth_identity::NewRoom;
use chatauth_identity::model::{AccountKey, Login, Medium};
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
    let is_open = match fields.text("membershipType")? {
        None | Some("invite-only") => false,
        Some("open") => true,
        Some(_) => {
            return Err(Error::bad("ERR_MEMBERSHIP_TYPE_UNSUPPORTED", "membershipType must be invite-only or open"));
        }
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
    Ok(HttpResponse::Ok().json(json!({ "roomAddress": call.address_of(&id) })))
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
