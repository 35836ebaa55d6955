//! Enrolling a second factor, and removing it.

use secrecy::SecretString;

use crate::accounts::Accounts;
use crate::accounts::editor::{Revokes, Terms};
use crate::audit::Source;
use crate::model::{Account, AccountKey, Totp};
use crate::sessions::cut_offs::Cause;
use crate::{AccountError, keys};

impl Accounts {
    /// Gives the account a new seed, in place of any that it had, and returns that in base32. All its tokens
    /// end, since they were got without it.
    pub async fn enrol_totp(&self, source: &Source, key: &AccountKey) -> Result<(Account, SecretString), AccountError> {
        let seed = keys::random()?;
        let enrol = |account: &mut Account| {
            account.totp = Some(Totp::new(&self.keys, account.id, &seed)?);
            Ok(Vec::new())
        };
        let terms = Terms::revoking(Revokes::Sessions(Cause::SecondFactor));
        let account = self.editor.audited_modify(source, "account.totp.enrol", key, &terms, enrol).await?;
        Ok((account, data_encoding::BASE32_NOPAD.encode(&seed).into()))
    }

    pub async fn remove_totp(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        self.editor
            .audited_modify(source, "account.totp.remove", key, Terms::NONE, |account| {
                account.totp = None;
                Ok(Vec::new())
            })
            .await
    }
}
