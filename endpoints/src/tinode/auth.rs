//! `auth`: a login.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_identity::Accepted;
use chatauth_identity::time::Timestamp;
use serde_json::json;

use super::wire::{Failure, NewUser, Record, Reply, State};
use super::{Call, TinodeSettings};

pub async fn run(Call { identity, settings, source, request }: Call<'_>) -> Result<Reply, Failure> {
    let mut accepted = identity.login(&source, request.secret()?).await?;
    if let (Some(account), None, None) = (&accepted.account, accepted.uid, &accepted.photo) {
        accepted.photo = identity.photo(account).await;
    }
    Ok(login_reply(&accepted, settings, identity.now()))
}

/// What Tinode is told of an accepted login.
pub fn login_reply(accepted: &Accepted, settings: &TinodeSettings, now: Timestamp) -> Reply {
    let Some(account) = accepted.account.as_ref().filter(|_| accepted.uid.is_none()) else {
        // With "ok", Tinode would skip its own check and let in a user whom it has suspended.
        return Reply { rec: Some(Record::of(accepted, State::Undefined, now)), ..Reply::default() };
    };
    let mut public = json!({ "fn": account.name.as_deref().unwrap_or(account.login.as_str()) });
    if let Some(photo) = &accepted.photo {
        public["photo"] = json!({ "type": photo.format, "data": STANDARD.encode(&photo.bytes) });
    }
    let access = settings.default_access.clone();
    // Tinode stores this state with the new user, and "undef" would lock that user out for good.
    let record = Record::of(accepted, State::Ok, now);
    Reply { rec: Some(record), newacc: Some(NewUser { access, public }), ..Reply::default() }
}
