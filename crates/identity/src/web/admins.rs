//! Who may administer in a browser: members of `admin_groups`, and accounts that a command has named. The help
//! desk is made up in the same way.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::accounts::Accounts;
use crate::audit::Source;
use crate::directory::Dn;
use crate::groups::Groups;
use crate::model::{Account, AccountId, AccountKey, Level};
use crate::storage::db::Db;
use crate::storage::records::{Record, Records};
use crate::{AccountError, PolicyError, Unavailable};

#[derive(Serialize, Deserialize)]
struct Named<const IS_HELP_DESK: bool> {
    account: AccountId,
}

impl<const IS_HELP_DESK: bool> Record for Named<IS_HELP_DESK> {
    const KIND: &'static str = if IS_HELP_DESK { "web.help_desk" } else { "web.admin" };

    fn owner(&self) -> Option<AccountId> {
        Some(self.account)
    }
}

pub type HelpDesk = Admins<true>;

pub struct Admins<const IS_HELP_DESK: bool = false> {
    pub(super) db: Db,
    pub(super) records: Arc<Records>,
    pub(super) accounts: Arc<Accounts>,
    pub(super) groups: Arc<Groups>,
    /// The groups that the settings give this role.
    pub(crate) listed: Vec<Dn>,
}

impl Admins {
    /// Whether the help desk must leave this account alone: it is an admin's or a root user's, or the bot of one.
    #[doc(hidden)]
    pub async fn outranks_help_desk(&self, account: &Account) -> Result<bool, Unavailable> {
        let owner = match account.owner {
            Some(owner) => self.db.account(&AccountKey::Id(owner)).await?,
            None => None,
        };
        let roots: Vec<Dn> = self.groups.admission.root_groups().cloned().collect();
        for account in owner.iter().chain([account]) {
            let is_root = account.level == Level::Root || account.id == AccountId::SERVICE;
            if is_root || self.includes(account).await? || self.groups.includes(account, &roots).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl<const IS_HELP_DESK: bool> Admins<IS_HELP_DESK> {
    pub async fn includes(&self, account: &Account) -> Result<bool, Unavailable> {
        Ok(self.is_named(account.id).await? || self.groups.includes(account, &self.listed).await?)
    }

    pub async fn is_named(&self, account: AccountId) -> Result<bool, Unavailable> {
        Ok(self.records.get::<Named<IS_HELP_DESK>>(&account.to_string()).await?.value.is_some())
    }

    /// Whether there is a group of admins, or a named one.
    pub async fn exist(&self) -> Result<bool, Unavailable> {
        Ok(!self.listed.is_empty() || !self.records.list::<Named<IS_HELP_DESK>>("", None, 1).await?.is_empty())
    }

    /// The accounts that a command has named, oldest first.
    pub async fn named(&self) -> Result<Vec<Account>, Unavailable> {
        let (mut ids, mut accounts) = (Vec::new(), Vec::new());
        self.records.each("", |_, named: Named<IS_HELP_DESK>| ids.push(named.account)).await?;
        for id in ids {
            accounts.extend(self.db.account(&AccountKey::Id(id)).await?);
        }
        Ok(accounts)
    }

    pub async fn add(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        let name = |account: &mut Account| {
            if account.owner.is_some() {
                return Err(PolicyError::Profile("a bot cannot be an admin").into());
            }
            Ok(vec![self.records.put(&account.id.to_string(), &Named::<IS_HELP_DESK> { account: account.id })?])
        };
        self.accounts
            .edit_with_records(source, if IS_HELP_DESK { "admin.help_desk.add" } else { "admin.add" }, key, name)
            .await
    }

    pub async fn remove(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        let unname =
            |account: &mut Account| Ok(vec![self.records.delete::<Named<IS_HELP_DESK>>(&account.id.to_string())?]);
        self.accounts
            .edit_with_records(
                source,
                if IS_HELP_DESK { "admin.help_desk.remove" } else { "admin.remove" },
                key,
                unname,
            )
            .await
    }
}
