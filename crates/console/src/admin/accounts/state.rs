//! What several pages say of an account.

use chatauth_identity::model::{Account, AccountId, AccountKey, GroupName};
use chatauth_identity::time::Timestamp;
use chatauth_identity::{AccountError, LoginError};

use crate::admin::tabs::ACCOUNTS;
use crate::frame::{Admin, Frame, Outcome};

pub(super) fn url(account: &Account) -> String {
    format!("{ACCOUNTS}/{}", account.id)
}

/// Pages name an account by its id, so that a form cannot reach whoever has got its login meanwhile.
pub(super) async fn with_id(admin: &Admin, id: &str) -> Outcome<Account> {
    let key = AccountKey::Id(id.parse().map_err(|_| AccountError::NotFound)?);
    Ok(admin.visit.identity.accounts.account(&key).await?)
}

/// The tone and the word of its badge.
pub(super) fn badge(account: &Account, frame: &Frame) -> (&'static str, &'static str) {
    match account.usable(frame.now) {
        _ if account.id == AccountId::SERVICE => ("info", "Used by sync"),
        _ if account.displaced => ("warn", "Displaced"),
        Ok(()) => ("good", "Active"),
        Err(LoginError::Deactivated) => ("", "Deactivated"),
        Err(LoginError::Suspended) => ("bad", "Suspended"),
        Err(_) => ("warn", "Expired"),
    }
}

pub(super) fn source(account: &Account) -> &str {
    account.entry_ref().map_or("Local", |entry| &entry.directory)
}

/// In UTC, as a date field takes it.
pub(super) fn day(time: Timestamp) -> String {
    time.to_string().chars().take("2030-01-31".len()).collect()
}

/// Those of chatauth's own groups that the account is in, or else those that it is not in.
pub(super) async fn groups(admin: &Admin, account: &Account, is_in: bool) -> Outcome<Vec<GroupName>> {
    let groups = &admin.visit.identity.groups;
    let (mut all, joined) = (groups.names().await?, groups.of(account.id).await?);
    all.retain(|name| joined.contains(name) == is_in);
    Ok(all)
}
