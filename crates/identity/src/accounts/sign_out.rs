//! Ending an account's sessions.

use super::Accounts;
use crate::accounts::editor::{Proof, Revokes, Terms};
use crate::audit::Source;
use crate::model::{Account, AccountKey};
use crate::sessions::cut_offs::Cause;
use crate::storage::records::RecordChange;
use crate::{AccountError, LoginError, Unavailable};

impl Accounts {
    /// Ends all the account's sessions. Its owner can log in again at once.
    pub async fn sign_out(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        let terms = Terms::revoking(Revokes::Sessions(Cause::SignOut));
        self.editor.audited_modify(source, "account.sign_out", key, &terms, |_| Ok(Vec::new())).await
    }

    /// For a feature: moves the account's cut-off, and in the same commit makes the changes that `records` names.
    /// The caller writes the audit event.
    pub async fn cut_off(
        &self,
        key: &AccountKey,
        cause: Cause,
        records: impl Fn() -> Result<Vec<RecordChange>, Unavailable>,
    ) -> Result<Account, AccountError> {
        let terms = Terms::revoking(Revokes::Sessions(cause));
        self.editor.modify_with(key, &terms, |_| Ok((Vec::new(), records()?))).await
    }

    /// Fails if the account's sessions have been ended since a login read `proved`.
    pub async fn check_not_cut_off(&self, proved: &Account) -> Result<(), LoginError> {
        self.editor.proved_account(&Proof::of(proved)).await.map(drop)
    }
}
