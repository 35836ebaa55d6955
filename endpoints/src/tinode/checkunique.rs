//! `checkunique`: may this login be signed up?

use chatauth_identity::model::NamingRule;

use super::call::Call;
use super::wire::{Failure, Reply};

pub async fn run(Call { identity, request, .. }: Call<'_>) -> Result<Reply, Failure> {
    identity.admission.check_local_accounts()?;
    let (login, _) = request.login_and_password()?;
    // A taken login is an error. On `boolval: false` Tinode tells its client that the sign-up worked.
    identity.accounts.check_free_for_sign_up(&NamingRule::TINODE.apply(login)?).await?;
    Ok(Reply { boolval: Some(true), ..Reply::default() })
}
