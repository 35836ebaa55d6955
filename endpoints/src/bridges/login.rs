use chatauth_identity::LoginError;
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, Login};
use chatauth_identity::passwords::Password;
use chatauth_sync::Bridge;

use crate::Shared;

/// A login by name, of which sync learns if it is on.
pub async fn log_in(
    shared: &Shared,
    bridge: Bridge,
    source: &Source,
    login: &Login,
    password: &Password,
) -> Result<Account, LoginError> {
    let admit = async |account| match &shared.sync {
        Some(sync) => Box::pin(sync.admit(bridge, account)).await,
        None => Ok(account),
    };
    shared.identity.by_name.login_by_name_if(source, login, password, admit).await
}
