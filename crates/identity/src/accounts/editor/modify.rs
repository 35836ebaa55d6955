//! Reading an account, changing it and saving it, in one step.

use super::AccountEditor;
use super::proof::{Revokes, Terms};
use crate::audit::{Event, Source};
use crate::model::{Account, AccountId, AccountKey};
use crate::sessions::cut_offs::Cause;
use crate::storage::db::{OnTaken, saving};
use crate::store::{Change, RecordChange};
use crate::{AccountError, PolicyError};

impl AccountEditor {
    /// Reads an account, lets `edit` change it and name further changes, and saves all of that at
    /// once. If someone else saved the account in between, it starts again.
    pub(crate) async fn modify(
        &self,
        key: &AccountKey,
        terms: &Terms,
        edit: impl Fn(&mut Account) -> Result<Vec<Change>, AccountError>,
    ) -> Result<Account, AccountError> {
        self.modify_with(key, terms, |account| Ok((edit(account)?, Vec::new()))).await
    }

    /// The same for an `edit` that changes records too.
    pub(crate) async fn modify_with(
        &self,
        key: &AccountKey,
        terms: &Terms,
        edit: impl Fn(&mut Account) -> Result<(Vec<Change>, Vec<RecordChange>), AccountError>,
    ) -> Result<Account, AccountError> {
        self.db
            .commit_planned_with(OnTaken::Fail, || async {
                let mut account = self.db.existing_account(key).await?;
                if let Some(proof) = &terms.proof {
                    self.check_proof(proof, &account).await?;
                }
                let before = account.clone();
                let (further, mut records) = edit(&mut account)?;
                let revokes = match &terms.revokes {
                    Revokes::Nothing => self.revoked_by(&before, &account).await?,
                    named => named.clone(),
                };
                let ends_sessions = matches!(revokes, Revokes::Sessions(_) | Revokes::Password(_));
                if account.id == AccountId::SERVICE
                    && (ends_sessions || Account { uid: account.uid, ..before.clone() } != account)
                {
                    return Err(
                        PolicyError::Profile("this is chatauth's own account, which sync needs as it is").into()
                    );
                }
                let (revocation, cut_off) = Box::pin(self.revocation(&before, &revokes)).await?;
                records.extend(cut_off);
                if before.uid.is_some() && before.uid != account.uid && !ends_sessions {
                    records.extend(self.cut_offs.parting(&before, Cause::Unlink).await?);
                }
                let (changes, saved) = saving(account, revocation.into_iter().chain(further));
                Ok((changes, records, saved))
            })
            .await
    }

    pub(crate) async fn audited_modify(
        &self,
        source: &Source,
        action: &'static str,
        key: &AccountKey,
        terms: &Terms,
        edit: impl Fn(&mut Account) -> Result<Vec<Change>, AccountError>,
    ) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, action, key);
        let result = self.modify(key, terms, edit).await;
        if let Ok(account) = &result {
            event.concerns_account(account);
        }
        event.finish(result)
    }
}
