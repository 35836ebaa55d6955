//! What several pages say of an account.

use chatauth_identity::model::{Account, AccountId, AccountKey, GroupName};
use chatauth_identity::web::WebUser;
use chatauth_identity::{AccountError, LoginError};

use super::action::Action;
use crate::admin::tabs::ACCOUNTS;
use crate::frame::{Admin, Frame, Outcome, Role};

pub(super) fn url(account: &Account) -> String {
    format!("{ACCOUNTS}/{}", account.id)
}

pub(in crate::admin) async fn stored(admin: &Admin, key: Option<AccountKey>) -> Outcome<Option<Account>> {
    let Some(key) = key else { return Ok(None) };
    match admin.visit.identity.accounts.account(&key).await {
        Err(AccountError::NotFound) => Ok(None),
        found => Ok(Some(found?)),
    }
}

/// Pages name an account by its id, so that a form cannot reach whoever has got its login meanwhile.
pub(super) async fn with_id(admin: &Admin, id: &str) -> Outcome<Account> {
    let key = AccountKey::Id(id.parse().map_err(|_| AccountError::NotFound)?);
    Ok(admin.visit.identity.accounts.account(&key).await?)
}

/// The tone and the word of its badge.
pub(super) fn badge(account: &Account, frame: &Frame, is_shut_out: bool) -> (&'static str, &'static str) {
    match account.usable(frame.now) {
        _ if account.id == AccountId::SERVICE => ("info", "Used by sync"),
        Ok(()) if is_shut_out => ("bad", "Shut out"),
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

/// Why sync keeps the account out of chat, if its directory no longer admits it.
pub(super) async fn shut_out_because(admin: &Admin, account: &Account) -> Outcome<Option<String>> {
    match admin.visit.sync().filter(|_| account.entry_ref().is_some()) {
        Some(sync) => Ok(sync.shut_out_because(account.id).await?),
        None => Ok(None),
    }
}

/// Who is looking at an account, as far as that limits what they can do to it.
pub(super) struct Limits {
    is_help_desk: bool,
    is_own: bool,
    /// Why they can do nothing at all.
    pub hands_off: Option<&'static str>,
}

impl Limits {
    pub async fn of(Admin { visit, role }: &Admin, account: &Account) -> Outcome<Self> {
        let is_help_desk = *role == Role::HelpDesk;
        let hands_off = if account.id == AccountId::SERVICE {
            Some("Sync logs in to Tinode with this account, and its user owns the rooms. It cannot be changed here.")
        } else if is_help_desk {
            match visit.web.admins.outranks_help_desk(account).await {
                Ok(false) => None,
                Ok(true) => Some("Only an admin can change the account of an admin or a root user."),
                Err(_) => Some("This account’s rights cannot be checked now, so only an admin can change it."),
            }
        } else {
            None
        };
        let is_own = matches!(visit.user().await?, Some(WebUser::Person(own)) if own.account.id == account.id);
        Ok(Self { is_help_desk, is_own, hands_off })
    }

    pub fn check(&self, action: Action) -> Result<(), &'static str> {
        match self.hands_off {
            Some(reason) => Err(reason),
            None if self.is_help_desk && !action.is_for_help_desk() => Err(Role::ONLY_ADMINS),
            None if self.is_own && action == Action::Suspend => Err("You cannot suspend yourself. Ask another admin."),
            None => Ok(()),
        }
    }
}

/// Those of chatauth's own groups that the account is in, and the others.
pub(super) async fn groups(admin: &Admin, account: &Account) -> Outcome<(Vec<GroupName>, Vec<GroupName>)> {
    let groups = &admin.visit.identity.groups;
    let (all, joined) = (groups.names().await?, groups.of(account.id).await?);
    Ok(all.into_iter().partition(|name| joined.contains(name)))
}
