//! `auth`: a login.

use serde_json::json;

use super::Call;
use super::wire::{Failure, NewUser, Record, Reply, State};

pub async fn run(Call { identity, settings, source, request }: Call<'_>) -> Result<Reply, Failure> {
    let accepted = identity.login(&source, request.secret()?).await?;
    let now = identity.now();
    let Some(account) = accepted.account.as_ref().filter(|_| accepted.uid.is_none()) else {
        // With "ok", Tinode would skip its own check and let in a user whom it has suspended.
        return Ok(Reply { rec: Some(Record::of(&accepted, State::Undefined, now)), ..Reply::default() });
    };
    let public = json!({ "fn": account.name.as_deref().unwrap_or(account.login.as_str()) });
    let access = settings.default_access.clone();
    // Tinode stores this state with the new user, and "undef" would lock that user out for good.
    let record = Record::of(&accepted, State::Ok, now);
    Ok(Reply { rec: Some(record), newacc: Some(NewUser { access, public }), ..Reply::default() })
}
