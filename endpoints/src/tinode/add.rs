//! `add`: a sign-up, for the Tinode user that has just been made.

use chatauth_identity::NewAccount;
use chatauth_identity::model::NamingRule;

use super::call::Call;
use super::wire::{Failure, Record, Reply, State};

pub async fn run(call: Call<'_>) -> Result<Reply, Failure> {
    call.check_sign_up()?;
    let Call { identity, settings, source, request, .. } = call;
    let uid = request.uid()?;
    let (login, password) = request.login_and_password()?;
    let new = NewAccount {
        uid: Some(uid),
        level: request.level.unwrap_or_default(),
        suspended: request.state == Some(State::Suspended),
        lifetime: request.lifetime,
        tags: request.tags.clone(),
        ..NewAccount::new(NamingRule::TINODE.apply(login)?, password.clone())
    };
    let account = identity.accounts.create(&source, new).await?;
    // Tinode crashes on an `add` reply without a record.
    let record = Record::fitted(&account.into(), State::Ok, identity.now(), settings);
    Ok(Reply { rec: Some(Record { lifetime: request.lifetime, ..record }), ..Reply::default() })
}
