//! Proofs, and the changes that end them.
//!
//! A proof carries what it was made against: the account's revision, or a token. Whatever relies on a proof
//! checks it and saves the account in one commit, and so does every revocation. Of the two, one therefore sees
//! the other, on any store and any replica.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::AccountEditor;
use super::proof::{KeepDevices, Proof, Revokes};
use crate::model::{Account, AccountId, AccountKey, EntryId, Holder};
use crate::sessions::cut_offs::Cause;
use crate::storage::tickets::{Content, Held};
use crate::store::{Change, RecordChange};
use crate::time::Timestamp;
use crate::{LoginError, Unavailable};

/// Far longer than any login is under way.
const MARK_OUTLIVES_ACCOUNT: Duration = Duration::from_hours(24);

pub(crate) type Revocation = (Vec<Change>, Vec<RecordChange>);

/// The revision at which an account's proofs were last revoked. An import restarts revisions, so this is a ticket,
/// which is not exported.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RevocationMark {
    account: AccountId,
    revision: u64,
}

impl Content for RevocationMark {
    const KIND: &str = "revocation";
}

impl AccountEditor {
    /// Whether `proof` still opens the account as it is now. Only a commit that saves `current` may rely on this.
    pub(crate) async fn check_proof(&self, proof: &Proof, current: &Account) -> Result<(), LoginError> {
        if current.id != proof.account {
            return Err(LoginError::UnknownLogin);
        }
        current.usable(self.db.now())?;
        if let Some(digest) = &proof.token
            && self.db.token(digest).await?.is_none()
        {
            return Err(LoginError::UnknownToken);
        }
        if let Some(revision) = proof.revision.filter(|revision| *revision != current.revision)
            && let Some(mark) = self.mark(current).await?.content
            && mark.account == current.id
            && revision < mark.revision
        {
            return Err(LoginError::WrongPassword);
        }
        Ok(())
    }

    /// The account that `proof` opens.
    pub(crate) async fn proved_account(&self, proof: &Proof) -> Result<Account, LoginError> {
        let account = self.db.account(&proof.key()).await?.ok_or(LoginError::UnknownLogin)?;
        self.check_proof(proof, &account).await.map(|()| account)
    }

    /// The changes that make a revocation. They must follow a save of `account` in the same commit.
    pub(crate) async fn revocation(&self, account: &Account, revokes: &Revokes) -> Result<Revocation, Unavailable> {
        let (cause, keep) = match revokes {
            Revokes::Nothing => return Ok(Revocation::default()),
            Revokes::Proofs => return Ok((vec![self.new_mark(account, Timestamp::MAX).await?], Vec::new())),
            Revokes::Sessions(cause) => (*cause, &KeepDevices::None),
            Revokes::Password(keep) => (Cause::Password, keep),
        };
        let (mut changes, mut records) = (vec![self.new_mark(account, Timestamp::MAX).await?], Vec::new());
        let is_kept = |holder: &Holder| matches!(holder, Holder::Devices(_)) && !matches!(keep, KeepDevices::None);
        changes.extend(account.holders().into_iter().filter(|holder| !is_kept(holder)).map(Change::RevokeTokens));
        if let KeepDevices::Only(kept) = keep {
            let ended = self.db.device_tokens(account.id).await?.into_iter().filter(|(_, device)| device.id != *kept);
            changes.extend(ended.map(|(token, _)| Change::DeleteToken(token.digest)));
        }
        if !matches!(keep, KeepDevices::All) {
            records = self.cut_offs.moving(account, cause).await?;
        }
        if cause == Cause::ShutOut {
            for bot in self.db.bots_of(account).await? {
                changes.extend([bot.clone().into(), self.new_mark(&bot, Timestamp::MAX).await?]);
                changes.extend(bot.holders().into_iter().map(Change::RevokeTokens));
                records.extend(self.cut_offs.moving(&bot, cause).await?);
            }
        }
        Ok((changes, records))
    }

    /// What a change from `before` to `after` ends by itself, whoever makes it.
    pub(crate) async fn revoked_by(&self, before: &Account, after: &Account) -> Result<Revokes, Unavailable> {
        let now = self.db.now();
        if before.has_second_factor() != after.has_second_factor() {
            return Ok(Revokes::Sessions(Cause::SecondFactor));
        } else if after.level < before.level {
            return Ok(Revokes::Sessions(Cause::Level));
        }
        // No commit marks an expiry, and an import may bring a suspension without its cut-off.
        if before.usable(now).is_err() && after.usable(now).is_ok() {
            let (latest, end) = (self.cut_offs.latest(before.id).await?, before.expires_at.filter(|end| *end <= now));
            if latest.is_none_or(|latest| Some(latest.at) < end) {
                return Ok(Revokes::Sessions(Cause::ShutOut));
            }
        }
        Ok(Revokes::Nothing)
    }

    /// The changes that delete an account with its tokens.
    pub(crate) async fn removal(&self, account: &Account) -> Result<Revocation, Unavailable> {
        let mut changes = vec![Change::DeleteAccount(account.id, account.revision)];
        changes.extend(account.holders().into_iter().map(Change::RevokeTokens));
        if account.entry_ref().is_some() {
            // A login that is under way would make the account again.
            changes.push(self.new_mark(account, self.db.now().plus(MARK_OUTLIVES_ACCOUNT)).await?);
        } else {
            changes.extend(
                Some(self.mark(account).await?).filter(|held| held.content.is_some()).map(|held| held.removal()),
            );
        }
        Ok((changes, self.cut_offs.parting(account, Cause::ShutOut).await?))
    }

    /// For a directory user who has no account, and so no revision: this changes with every revocation.
    pub(crate) async fn mark_of_entry(&self, entry: &EntryId) -> Result<Option<RevocationMark>, Unavailable> {
        Ok(self.tickets.ticket(&AccountKey::Entry(entry.clone())).await?.content)
    }

    async fn mark(&self, account: &Account) -> Result<Held<RevocationMark>, Unavailable> {
        self.tickets
            .ticket(
                &account
                    .entry_ref()
                    .map_or(AccountKey::Id(account.id), |entry_ref| AccountKey::Entry(entry_ref.entry.clone())),
            )
            .await
    }

    async fn new_mark(&self, account: &Account, expires_at: Timestamp) -> Result<Change, Unavailable> {
        let mut held = self.mark(account).await?;
        held.expires_at = expires_at;
        self.tickets.replacement(&held, &RevocationMark { account: account.id, revision: account.revision + 1 })
    }
}
