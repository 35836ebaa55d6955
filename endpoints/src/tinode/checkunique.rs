//! `checkunique`: may this login be signed up?

use chatauth_identity::AccountError;
use chatauth_identity::model::{Login, NamingRule};

use super::call::Call;
use super::wire::{Failure, Reply};

pub async fn run(call: Call<'_>) -> Result<Reply, Failure> {
    call.check_sign_up()?;
    let (login, _) = call.request.login_and_password()?;
    // A taken login is an error. On `boolval: false` Tinode tells its client that the sign-up worked.
    check_free(&call, &NamingRule::TINODE.apply(login)?).await?;
    Ok(Reply { boolval: Some(true), ..Reply::default() })
}

/// Tinode may have dropped the sign-up that took the login.
async fn check_free(call: &Call<'_>, login: &Login) -> Result<(), AccountError> {
    let accounts = &call.identity.accounts;
    match (accounts.check_free_for_sign_up(login).await, call.sync) {
        (Err(AccountError::Taken(_)), Some(sync))
            if !accounts.is_reserved(login) && sync.free_login(&call.source, login).await =>
        {
            accounts.check_free_for_sign_up(login).await
        }
        (outcome, _) => outcome,
    }
}
