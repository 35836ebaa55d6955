//! Rooms that anyone may join who has their token. Each is a closed group in Tinode, to which root adds the bearer in
//! its owner's name.

use chatauth_identity::keys::Digest;
use chatauth_identity::model::{AccountId, AccountKey, TokenSecret, Uid};
use chatauth_identity::records::Record;
use chatauth_identity::{ClientError, RoomError, Unavailable};
use chatauth_tinode::{Connection, Error, MEMBER};
use serde::{Deserialize, Serialize};

use crate::context::Context;
use crate::engine::Engine;

/// Its key is the group's name in Tinode.
#[derive(Serialize, Deserialize)]
struct RoomToken {
    digest: Digest,
    owner: Uid,
}

impl Record for RoomToken {
    const KIND: &str = "sync.room_token";
    const SEALED: bool = true;
}

/// The token is the group's name, a dot and a secret.
pub(crate) async fn issue(context: &Context, room: &str, creator: AccountId) -> Result<String, Unavailable> {
    let owner = context.account(&AccountKey::Id(creator)).await?.and_then(|account| account.uid);
    let owner = owner.ok_or_else(|| Unavailable::new("the room's creator has no user in Tinode"))?;
    let token = format!("{room}.{}", TokenSecret::generate()?.expose());
    let record = RoomToken { digest: Digest::of(token.as_bytes()), owner };
    context.records().commit(vec![context.records().put(room, &record)?]).await?;
    Ok(token)
}

/// Adds the bearer of `access_token` to the room, and returns the room's id.
pub(crate) async fn join(engine: &Engine, access_token: &TokenSecret, token: &str) -> Result<String, RoomError> {
    let tinode = engine.tinode.as_ref().ok_or(ClientError::NotConfigured("sync.tinode"))?;
    let wrong = || RoomError::from(ClientError::NotAllowed("token is not that of a room"));
    let is_name = |room: &&str| room.len() < 64 && room.bytes().all(|byte| byte.is_ascii_graphic());
    let room = token.split_once('.').map(|(room, _)| room).filter(is_name).ok_or_else(wrong)?;
    let record = engine.context.records().get::<RoomToken>(room).await?.value;
    let owner = record.filter(|record| record.digest == Digest::of(token.as_bytes())).ok_or_else(wrong)?.owner;
    let owner = format!("usr{owner}");
    let add = async {
        // Their own login makes their user if they have none, and shows that Tinode lets them in.
        let mut own = tinode.server().connect().await?;
        let user = own.login(access_token.expose()).await?.user;
        own.close().await;
        let add = async |root: &mut Connection| root.admit(Some(&owner), room, &user, MEMBER).await;
        tinode.with(async |root| root.in_group(Some(&owner), room, &add).await).await
    };
    match Box::pin(add).await {
        Ok(true) => Ok(room.to_owned()),
        Ok(false) => Err(ClientError::NotAllowed("an admin of the room has banned this user").into()),
        Err(refusal @ Error::Refused { frame, .. }) if frame != "hi" => Err(RoomError::Refused(refusal.to_string())),
        Err(outage) => Err(Unavailable::new(outage).into()),
    }
}
