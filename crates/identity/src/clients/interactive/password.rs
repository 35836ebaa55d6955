//! Changing or resetting a password, behind a challenge.

use super::Interactive;
use super::operation::Operation;
use super::request::{Attempt, ChallengeError};
use crate::AccountError;
use crate::accounts::Update;
use crate::accounts::editor::KeepDevices;
use crate::audit::Source;
use crate::model::{Account, AccountKey};
use crate::sessions::tokens::Session;

impl Interactive {
    /// Whether the account's owner may set its password, and has a way to confirm that.
    pub fn can_set_password(&self, account: &Account) -> bool {
        self.admission.check_allowed(Some(account), |directory| directory.allow_password_change).is_ok()
            && !self.flows(&Operation::SetPassword, Some(account)).is_empty()
    }

    /// Sets the password of the signed-in account or, without a session, of the one that has the proved address.
    pub async fn set_password_interactively(
        &self,
        source: &Source,
        attempt: Attempt<'_>,
    ) -> Result<(), ChallengeError> {
        let (session, typed) = (attempt.session, attempt.new_password.clone());
        if let Some(session) = session {
            // Nobody should answer a challenge only to hear this.
            self.admission.check_allowed(Some(&session.account), |directory| directory.allow_password_change)?;
        }
        let permit = self.authorise(source, attempt).await?;
        let account = match (session, &permit.proof) {
            (Some(session), _) => session.account.clone(),
            (None, Some(proof)) => self.db.existing_account(&AccountKey::Address(proof.address().clone())).await?,
            (None, None) => return Err(ChallengeError::NoFlow),
        };
        let in_directory = account.entry_ref().is_some();
        if in_directory && session.is_none() {
            // The address was added here, and the directory does not list it.
            return Err(AccountError::DirectoryAccount.into());
        }
        let keep = match (permit.wishes.ends_other_devices, session) {
            (Some(false), _) => KeepDevices::All,
            (_, Some(session)) => KeepDevices::Only(session.device.id.clone()),
            (_, None) => KeepDevices::None,
        };
        let password = typed.filter(|_| in_directory);
        let update = Update { password, hash: permit.password, keep, proof: permit.proof, ..Update::default() };
        self.accounts
            .update_on(source, &AccountKey::Id(account.id), update, session.map(Session::confirmed_proof))
            .await?;
        Ok(())
    }
}
