//! The changes to a directory entry that end its account's sessions: a new password, and a lower level.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Admission;
use crate::accounts::editor::Revokes;
use crate::audit::{self, Source};
use crate::directory::{CLOCK_SKEW, Directory, PasswordMark, Person};
use crate::model::{Account, AccountId, AccountKey, Credential, EntryId, Level};
use crate::sessions::cut_offs::Cause;
use crate::storage::db::{OnTaken, saving};
use crate::storage::records::{Record, RecordChange};
use crate::time::Timestamp;
use crate::{AccountError, LoginError, Unavailable};

/// Longer than a login is under way.
const JUST_NOW: Duration = Duration::from_mins(1);
const MOST_UNSAVED: usize = 10_000;
/// Longer than a request that sets a password is given.
const SETTING: Duration = Duration::from_secs(15);

/// The latest password that an account's entry was seen to have. Its key is the account's id.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct KnownPassword {
    pub account: AccountId,
    mark: PasswordMark,
    seen_at: Timestamp,
}

impl Record for KnownPassword {
    const KIND: &str = "directory.password";

    fn owner(&self) -> Option<AccountId> {
        Some(self.account)
    }
}

impl KnownPassword {
    pub fn covers(&self, mark: PasswordMark) -> bool {
        self.mark.merged(mark) == self.mark
    }

    fn is_replaced_by(&self, mark: PasswordMark) -> bool {
        // A time that shows up may be an old one, which we were not allowed to read before.
        let known_time = self.mark.set_at.unwrap_or(self.seen_at.minus(CLOCK_SKEW));
        mark.set_at > Some(known_time) || (self.mark.version.is_some() && mark.version > self.mark.version)
    }
}

/// We are setting this account's password in its directory. Its key is the account's id.
#[derive(Serialize, Deserialize)]
struct SettingPassword {
    until: Timestamp,
}

impl Record for SettingPassword {
    const KIND: &str = "directory.setting_password";
    const EXPORTED: bool = false;

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.until)
    }
}

/// What a directory has shown of an account. What is `None` stays as it is.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EntryChange {
    pub password: Option<PasswordMark>,
    pub level: Option<Level>,
    /// The name that the account's directory now has in the settings.
    pub directory: Option<String>,
}

impl EntryChange {
    pub(super) fn level(level: Level) -> Self {
        Self { level: Some(level), ..Self::default() }
    }
}

/// The passwords of those who have logged in, and have no stored account yet.
#[derive(Default)]
pub(crate) struct Unsaved(Mutex<HashMap<EntryId, PasswordMark>>);

impl Unsaved {
    pub fn remember(&self, person: &Person) {
        let mut marks = self.0.lock();
        if marks.len() >= MOST_UNSAVED {
            *marks = HashMap::new();
        }
        marks.insert(person.link.entry.clone(), person.password);
    }
}

impl Admission {
    /// Stores the change, and moves the cut-off if it calls for that. Returns the account as it is then, if it exists,
    /// and whether the cut-off has moved.
    #[doc(hidden)]
    pub async fn follow_entry(
        &self,
        id: AccountId,
        change: &EntryChange,
    ) -> Result<Option<(Account, bool)>, Unavailable> {
        let plan = || async {
            let Some(before) = self.db.account(&AccountKey::Id(id)).await? else {
                return Ok((Vec::new(), Vec::new(), None));
            };
            let (stored, mut records) = (self.records.get::<KnownPassword>(&id.to_string()).await?, Vec::new());
            let mut account = Account { level: change.level.unwrap_or(before.level), ..before.clone() };
            let mut cause = (account.level < before.level).then_some(Cause::Level);
            if let Some(mark) = change.password.filter(|mark| stored.value.is_none_or(|known| !known.covers(*mark)))
                && !self.is_setting_password(id).await?
            {
                if stored.value.is_some_and(|known| known.is_replaced_by(mark)) {
                    cause = Some(Cause::DirectoryPassword);
                }
                let mark = stored.value.map_or(mark, |known| known.mark.merged(mark));
                records.push(self.records.replace(&stored, &self.known(id, mark))?);
            }
            if let (Some(name), Credential::Directory(entry)) = (&change.directory, &mut account.credential) {
                entry.directory.clone_from(name);
            }
            if cause.is_none() && account == before {
                return Ok((Vec::new(), records, Some((account, None))));
            }
            let revokes = cause.map_or(Revokes::Nothing, Revokes::Sessions);
            let (revocation, cut_off) = self.editor.revocation(&before, &revokes).await?;
            let (changes, account) = saving(account, revocation);
            records.extend(cut_off);
            Ok::<_, Unavailable>((changes, records, Some((account, cause))))
        };
        let outcome = Box::pin(self.db.commit_planned_with(OnTaken::Fail, plan)).await?;
        if let Some((account, Some(cause))) = &outcome {
            Self::audit_sign_out(account, *cause);
        }
        Ok(outcome.map(|(account, cause)| (account, cause.is_some())))
    }

    /// For a sign-out that the account's directory has caused.
    pub(crate) fn audit_sign_out(account: &Account, cause: Cause) {
        let source = Source { door: "directory", ..Source::default() };
        audit::record(&source, "account.sign_out", account.login.as_str(), Ok(cause.in_words()));
    }

    /// [`Self::follow_entry`] for a login or a token's check. It writes only if the entry shows another password than before.
    pub(crate) async fn follow_password(
        &self,
        account: Account,
        person: &Person,
    ) -> Result<(Account, bool), LoginError> {
        if account.revision == 0 {
            return Ok((account, false));
        }
        let known = self.records.get::<KnownPassword>(&account.id.to_string()).await?.value;
        // If someone else has just noted it, `account` may be from before that.
        let is_settled = |known: KnownPassword| known.seen_at.until(self.db.now()) > JUST_NOW;
        if known.is_some_and(|known| known.covers(person.password) && is_settled(known)) {
            return Ok((account, false));
        }
        let change = EntryChange { password: Some(person.password), ..EntryChange::default() };
        match self.follow_entry(account.id, &change).await {
            // A first look can wait. Logins go on while the store cannot be written.
            Err(_) if known.is_none() => Ok((account, false)),
            outcome => outcome?.ok_or(LoginError::UnknownLogin),
        }
    }

    /// The change that notes this password, and ends nothing.
    #[doc(hidden)]
    pub fn noting_password(&self, account: AccountId, mark: PasswordMark) -> Result<RecordChange, Unavailable> {
        self.records.put(&account.to_string(), &self.known(account, mark))
    }

    /// For the commit that first stores an account: the password with which they logged in.
    pub(super) fn first_password(&self, account: &Account) -> Result<Vec<RecordChange>, Unavailable> {
        let mark = account.entry_ref().and_then(|entry| self.unsaved.0.lock().remove(&entry.entry));
        mark.into_iter().map(|mark| self.noting_password(account.id, mark)).collect()
    }

    /// While `work` sets the account's password, logins and sync leave a new one alone. It is for `work` to end the
    /// sessions, since the person may have chosen to keep some.
    pub(crate) async fn setting_password<T>(
        &self,
        account: AccountId,
        work: impl Future<Output = Result<T, AccountError>>,
    ) -> Result<T, AccountError> {
        let (key, setting) = (account.to_string(), SettingPassword { until: self.db.now().plus(SETTING) });
        self.records.commit(vec![self.records.put(&key, &setting)?]).await?;
        let outcome = work.await;
        // If this fails, the record soon expires.
        let _ = self.records.commit(vec![self.records.delete::<SettingPassword>(&key)?]).await;
        outcome
    }

    async fn is_setting_password(&self, account: AccountId) -> Result<bool, Unavailable> {
        let setting = self.records.get::<SettingPassword>(&account.to_string()).await?.value;
        Ok(setting.is_some_and(|setting| self.db.now() < setting.until))
    }

    /// After we have set a password ourselves: the change that keeps it from counting as the directory's. If the entry
    /// cannot be read now, the person is signed out a second time.
    pub(crate) async fn own_password(
        &self,
        account: AccountId,
        directory: &Directory,
        before: &Person,
    ) -> Vec<RecordChange> {
        let after = directory.find_entry(&before.link).await.ok().flatten();
        let mark = after.map(|after| after.password.merged(before.password));
        mark.into_iter().flat_map(|mark| self.noting_password(account, mark)).collect()
    }

    fn known(&self, account: AccountId, mark: PasswordMark) -> KnownPassword {
        KnownPassword { account, mark, seen_at: self.db.now() }
    }
}
