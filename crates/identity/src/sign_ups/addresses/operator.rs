//! What an operator does to an account's addresses.

use super::Addresses;
use super::verified::{forget, is_entered};
use crate::accounts::check_profile;
use crate::accounts::editor::{Revokes, Terms};
use crate::audit::Source;
use crate::model::{Account, AccountKey, Address};
use crate::{AccountError, PolicyError};

const FROM_DIRECTORY: PolicyError =
    PolicyError::Profile("the account's mail address comes from its directory; change it there");

impl Addresses {
    /// Sets or clears the mail address that is trusted on the operator's word.
    pub async fn set_email(
        &self,
        source: &Source,
        key: &AccountKey,
        email: Option<&str>,
    ) -> Result<Account, AccountError> {
        let set = |account: &mut Account| {
            check_profile(None, email)?;
            if account.entry_ref().is_some() {
                return Err(FROM_DIRECTORY.into());
            } else if account.owner.is_some() && email.is_some() {
                return Err(PolicyError::Profile("a bot has no addresses").into());
            }
            account.email = email.map(str::to_owned);
            Ok(Vec::new())
        };
        let action = if email.is_some() { "address.set" } else { "address.clear" };
        self.editor.audited_modify(source, action, key, Terms::NONE, set).await
    }

    /// Stops trusting an address, whether it was verified or entered.
    pub async fn withdraw_address(
        &self,
        source: &Source,
        key: &AccountKey,
        address: &Address,
    ) -> Result<Account, AccountError> {
        let withdraw = |account: &mut Account| {
            match (account.has_address(address), is_entered(account, address)) {
                (false, false) => return Err(PolicyError::Profile("the account does not have that address").into()),
                (false, true) if account.entry_ref().is_some() => return Err(FROM_DIRECTORY.into()),
                _ => forget(account, address),
            }
            Ok(Vec::new())
        };
        self.editor.audited_modify(source, "address.remove", key, &Terms::revoking(Revokes::Proofs), withdraw).await
    }
}
