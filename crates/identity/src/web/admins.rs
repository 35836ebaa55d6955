//! Who may administer in a browser: members of `admin_groups`, and accounts that a command has named.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::accounts::Accounts;
use crate::audit::Source;
use crate::groups::Groups;
use crate::model::{Account, AccountId, AccountKey};
use crate::storage::db::Db;
use crate::storage::records::{Record, Records};
use crate::{AccountError, PolicyError, Unavailable};

#[derive(Serialize, Deserialize)]
struct Named {
    account: AccountId,
}

impl Record for Named {
    const KIND: &str = "web.admin";

    fn owner(&self) -> Option<AccountId> {
        Some(self.account)
    }
}

pub struct Admins {
    pub(super) db: Db,
    pub(super) records: Arc<Records>,
    pub(super) accounts: Arc<Accounts>,
    pub(super) groups: Arc<Groups>,
}

impl Admins {
    pub async fn includes(&self, account: &Account) -> Result<bool, Unavailable> {
        Ok(self.is_named(account.id).await? || self.groups.includes(account, &self.groups.of_admins).await?)
    }

    pub async fn is_named(&self, account: AccountId) -> Result<bool, Unavailable> {
        Ok(self.records.get::<Named>(&account.to_string()).await?.value.is_some())
    }

    /// Whether there is a group of admins, or a named one.
    pub async fn exist(&self) -> Result<bool, Unavailable> {
        Ok(!self.groups.of_admins.is_empty() || !self.records.list::<Named>("", None, 1).await?.is_empty())
    }

    /// The accounts that a command has named, oldest first.
    pub async fn named(&self) -> Result<Vec<Account>, Unavailable> {
        let (mut ids, mut accounts) = (Vec::new(), Vec::new());
        self.records.each("", |_, named: Named| ids.push(named.account)).await?;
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
            Ok(vec![self.records.put(&account.id.to_string(), &Named { account: account.id })?])
        };
        self.accounts.edit_with_records(source, "admin.add", key, name).await
    }

    pub async fn remove(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        let unname = |account: &mut Account| Ok(vec![self.records.delete::<Named>(&account.id.to_string())?]);
        self.accounts.edit_with_records(source, "admin.remove", key, unname).await
    }
}
