//! Finding and making accounts, and changing their state.

use std::time::Duration;

use super::Accounts;
use crate::accounts::editor::{Revokes, Terms};
use crate::audit::{Event, Source};
use crate::directory::Lookup;
use crate::model::{Account, AccountId, AccountKey, Credential, Holder, Level, Login, Tag, Uid, is_mail_address};
use crate::passwords::Password;
use crate::sessions::cut_offs::Cause;
use crate::storage::db::{OnTaken, saving};
use crate::store::{Change, Index, RecordChange};
use crate::time::Timestamp;
use crate::{AccountError, PolicyError, Unavailable};

#[derive(Debug, Clone)]
pub struct NewAccount {
    pub login: Login,
    pub password: Password,
    pub uid: Option<Uid>,
    pub level: Level,
    pub validated: bool,
    pub suspended: bool,
    pub name: Option<String>,
    pub email: Option<String>,
    pub tags: Vec<Tag>,
    pub lifetime: Option<Duration>,
}

impl NewAccount {
    pub fn new(login: Login, password: Password) -> Self {
        Self {
            login,
            password,
            uid: None,
            level: Level::Auth,
            validated: false,
            suspended: false,
            name: None,
            email: None,
            tags: Vec::new(),
            lifetime: None,
        }
    }

    /// The rules for `name` and `email`, for a form that must tell which is at fault.
    pub fn check_profile(name: Option<&str>, email: Option<&str>) -> Result<(), PolicyError> {
        check_profile(name, email)
    }
}

impl Accounts {
    pub async fn account(&self, key: &AccountKey) -> Result<Account, AccountError> {
        self.db.existing_account(key).await
    }

    /// One page of accounts, oldest first.
    pub async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable> {
        self.db.accounts(after, limit).await
    }

    /// Whether a new account could take `login` now.
    pub async fn check_available(&self, login: &Login) -> Result<(), AccountError> {
        if self.db.account(&AccountKey::Login(login.clone())).await?.is_some() {
            return Err(AccountError::Taken(Index::Login));
        }
        match self.admission.directories().look_up(login.as_str(), |_| true).await {
            Ok(Lookup { found: None, outage }) => outage.map_or(Ok(()), |cause| Err(cause.into())),
            Ok(_) | Err(_) => Err(AccountError::Taken(Index::Login)),
        }
    }

    pub fn is_reserved(&self, login: &Login) -> bool {
        self.reserved_logins.iter().any(|pattern| pattern.matches(login))
    }

    /// Whether people could take `login` for themselves now, through any protocol. An operator may also give out a reserved one.
    pub async fn check_free_for_sign_up(&self, login: &Login) -> Result<(), AccountError> {
        if self.is_reserved(login) {
            return Err(AccountError::Taken(Index::Login));
        }
        self.check_available(login).await
    }

    pub async fn create(&self, source: &Source, new: NewAccount) -> Result<Account, AccountError> {
        let event = Event::begin(source, "account.create", &new.login);
        let work = async {
            self.admission.check_local_accounts()?;
            check_profile(new.name.as_deref(), new.email.as_deref())?;
            self.passwords.check_policy(&new.password)?;
            // The store decides a race; this asks the directories, and spares a hash.
            if new.validated {
                self.check_available(&new.login).await
            } else {
                self.check_free_for_sign_up(&new.login).await
            }?;
            let hash = self.passwords.hash(&new.password).await?;
            let now = self.db.now();
            let account = Account {
                uid: new.uid,
                level: new.level,
                validated: new.validated,
                suspended: new.suspended,
                name: new.name,
                email: new.email,
                tags: new.tags,
                expires_at: new.lifetime.map(|lifetime| now.plus(lifetime)),
                ..Account::new(new.login, Credential::Password(hash), now)
            };
            let account = self.db.save(account).await?;
            self.throttle.forget_wrong_passwords(&account.login).await;
            Ok(account)
        };
        event.finish(work.await)
    }

    /// For a feature: saves the account as `edit` leaves it, and makes the changes to records that `edit` names, all
    /// or nothing. If the account changed meanwhile, `edit` runs again. It cannot read a record again, so if one that
    /// it replaces has changed, the call fails.
    pub async fn edit_with_records(
        &self,
        source: &Source,
        action: &'static str,
        key: &AccountKey,
        edit: impl Fn(&mut Account) -> Result<Vec<RecordChange>, AccountError>,
    ) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, action, key);
        let result = self.editor.modify_with(key, Terms::NONE, |account| Ok((Vec::new(), edit(account)?))).await;
        if let Ok(account) = &result {
            event.concerns_account(account);
        }
        event.finish(result)
    }

    /// Suspending also ends the account's sessions; resuming does not bring them back, but it
    /// lifts an expiry that has passed.
    pub async fn set_suspended(
        &self,
        source: &Source,
        key: &AccountKey,
        suspended: bool,
    ) -> Result<Account, AccountError> {
        let action = if suspended { "account.suspend" } else { "account.resume" };
        let terms = Terms::revoking(if suspended { Revokes::Sessions(Cause::ShutOut) } else { Revokes::Nothing });
        self.editor
            .audited_modify(source, action, key, &terms, |account| {
                account.suspended = suspended;
                account.expires_at.take_if(|end| !suspended && *end <= self.db.now());
                Ok(Vec::new())
            })
            .await
    }

    /// Sets or lifts the account's end. One that has passed ends its sessions.
    #[doc(hidden)]
    pub async fn set_expiry(
        &self,
        source: &Source,
        key: &AccountKey,
        end: Option<Timestamp>,
    ) -> Result<Account, AccountError> {
        let has_passed = end.is_some_and(|end| end <= self.db.now());
        let terms = Terms::revoking(if has_passed { Revokes::Sessions(Cause::ShutOut) } else { Revokes::Nothing });
        let set = |account: &mut Account| {
            account.expires_at = end;
            Ok(Vec::new())
        };
        self.editor.audited_modify(source, "account.expire", key, &terms, set).await
    }

    /// Sets how far Tinode trusts a local account. A lower level than before ends its sessions, since tokens carry a
    /// level of their own.
    pub async fn set_level(&self, source: &Source, key: &AccountKey, level: Level) -> Result<Account, AccountError> {
        self.editor
            .audited_modify(source, "account.level", key, Terms::NONE, |account| {
                if account.entry_ref().is_some() {
                    return Err(PolicyError::Profile(
                        "a directory user's level follows root_groups; change their groups",
                    )
                    .into());
                }
                if account.owner.is_some() {
                    return Err(PolicyError::Profile("a bot's level cannot be changed").into());
                }
                account.level = level;
                Ok(Vec::new())
            })
            .await
    }

    /// An operator gives an account an existing Tinode user: a free one, or that of a displaced account. If that
    /// user's directory entry was made again as this one, their earlier account takes this one's place.
    pub async fn relink(&self, source: &Source, key: &AccountKey, uid: Uid) -> Result<Account, AccountError> {
        if let Some(account) = Box::pin(self.follow_new_entry(source, key, uid)).await? {
            return Ok(account);
        }
        let mut event = Event::begin(source, "account.link", key);
        let plan = || async {
            let mut account = self.account(key).await?;
            let displaced = self
                .db
                .account(&AccountKey::Uid(uid))
                .await?
                .filter(|holder| holder.displaced && holder.id != account.id);
            let mut records = Vec::new();
            for loser in displaced.iter().chain(account.uid.is_some_and(|old| old != uid).then_some(&account)) {
                records.extend(self.editor.cut_offs.parting(loser, Cause::Unlink).await?);
            }
            let revoked =
                account.uid.replace(uid).into_iter().chain([uid]).map(|uid| Change::RevokeTokens(Holder::Uid(uid)));
            let (changes, account) = saving(account, revoked);
            let freeing = displaced.map(|holder| Account { uid: None, ..holder }.into());
            Ok::<_, AccountError>((freeing.into_iter().chain(changes).collect(), records, account))
        };
        let result = self.db.commit_planned_with(OnTaken::Fail, plan).await;
        if let Ok(account) = &result {
            event.concerns_account(account);
        }
        event.finish(result)
    }

    /// Forgets the account's Tinode user, so that its next login makes a new one.
    pub async fn unlink(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        self.editor
            .audited_modify(source, "account.unlink", key, Terms::NONE, |account| {
                Ok(account.uid.take().map(Holder::Uid).map(Change::RevokeTokens).into_iter().collect())
            })
            .await
    }

    /// Unlinks whichever account has this uid, and in the same commit makes the changes to records that `records`
    /// names for the account as it was. The caller writes the audit event.
    pub async fn unlink_uid(
        &self,
        uid: Uid,
        records: impl Fn(&Account) -> Result<Vec<RecordChange>, Unavailable>,
    ) -> Result<Account, AccountError> {
        let edit = |account: &mut Account| {
            let records = records(account)?;
            account.uid = None;
            Ok((vec![Change::RevokeTokens(Holder::Uid(uid))], records))
        };
        self.editor.modify_with(&AccountKey::Uid(uid), Terms::NONE, edit).await
    }
}

pub(crate) fn check_profile(name: Option<&str>, email: Option<&str>) -> Result<(), PolicyError> {
    if name.is_some_and(|name| name.trim().is_empty() || name.chars().count() > 256 || name.contains(char::is_control))
    {
        return Err(PolicyError::Profile("a name is one line of 1 to 256 characters"));
    }
    if email.is_some_and(|email| !is_mail_address(email)) {
        return Err(PolicyError::Profile("a mail address looks like name@example.org"));
    }
    Ok(())
}
