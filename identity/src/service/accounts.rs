//! Making, changing and removing accounts.

use std::time::Duration;

use super::{ATTEMPTS, Identity, revoke_tokens, revoke_with_bots};
use crate::audit::{Event, Source};
use crate::directory::Lookup;
use crate::model::{Account, AccountId, AccountKey, Credential, Holder, Level, Login, Tag, Uid, is_mail_address};
use crate::passwords::Password;
use crate::store::{Change, Index, StoreError};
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
}

impl Identity {
    pub async fn account(&self, key: &AccountKey) -> Result<Account, AccountError> {
        self.store.account(key).await?.ok_or(AccountError::NotFound)
    }

    /// One page of accounts, oldest first.
    pub async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable> {
        self.store.accounts(after, limit).await
    }

    /// Whether a new account could take `login` now.
    pub async fn check_available(&self, login: &Login) -> Result<(), AccountError> {
        if self.store.account(&AccountKey::Login(login.clone())).await?.is_some() {
            return Err(AccountError::Taken(Index::Login));
        }
        match self.directories.look_up(login.as_str(), |_| true).await {
            Ok(Lookup { found: None, outage }) => outage.map_or(Ok(()), |cause| Err(cause.into())),
            Ok(_) | Err(_) => Err(AccountError::Taken(Index::Login)),
        }
    }

    pub fn is_reserved(&self, login: &Login) -> bool {
        self.settings.clients.reserved_usernames.iter().any(|pattern| pattern.matches(login))
    }

    /// Whether people could take `login` for themselves now, at any door. An operator may also give out a reserved one.
    pub async fn check_claimable(&self, login: &Login) -> Result<(), AccountError> {
        if self.is_reserved(login) {
            return Err(AccountError::Taken(Index::Login));
        }
        self.check_available(login).await
    }

    pub async fn create(&self, source: &Source, new: NewAccount) -> Result<Account, AccountError> {
        let event = Event::begin(source, "account.create", &new.login);
        let work = async {
            self.check_local_accounts()?;
            check_profile(new.name.as_deref(), new.email.as_deref())?;
            self.passwords.check_policy(&new.password)?;
            // The store decides a race; this asks the directories, and spares a hash.
            if new.validated {
                self.check_available(&new.login).await
            } else {
                self.check_claimable(&new.login).await
            }?;
            let hash = self.passwords.hash(&new.password).await?;
            let now = self.now();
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
            Ok(self.save(account, Vec::new()).await?)
        };
        event.finish(work.await)
    }

    /// Suspending also revokes the account's tokens; resuming does not bring them back, but it
    /// lifts an expiry that has passed.
    pub async fn set_suspended(
        &self,
        source: &Source,
        key: &AccountKey,
        suspended: bool,
    ) -> Result<Account, AccountError> {
        let action = if suspended { "account.suspend" } else { "account.resume" };
        self.audited_modify(source, action, key, |account| {
            account.suspended = suspended;
            account.expires_at.take_if(|end| !suspended && *end <= self.now());
            Ok(if suspended { revoke_with_bots(account) } else { Vec::new() })
        })
        .await
    }

    /// Closes an account for good. All that opens it goes, and its login stays taken.
    pub async fn deactivate(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        self.audited_modify(source, "account.deactivate", key, |account| {
            if account.link().is_some() {
                return Err(AccountError::DirectoryAccount);
            }
            let revocations = revoke_with_bots(account);
            let blank = Account::new(account.login.clone(), Credential::None, account.created_at);
            let Account { id, revision, displaced, owner, .. } = *account;
            *account =
                Account { id, revision, displaced, owner, deactivated: true, bots: account.bots.clone(), ..blank };
            Ok(revocations)
        })
        .await
    }

    /// An operator gives an account an existing Tinode user: a free one, or that of a displaced account.
    pub async fn relink(&self, source: &Source, key: &AccountKey, uid: Uid) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, "account.link", key);
        let work = async {
            let mut account = self.account(key).await?;
            event.concerns(&account.login);
            let displaced = self
                .store
                .account(&AccountKey::Uid(uid))
                .await?
                .filter(|holder| holder.displaced && holder.id != account.id);
            let revoked =
                account.uid.replace(uid).into_iter().chain([uid]).map(|uid| Change::RevokeTokens(Holder::Uid(uid)));
            let changes = displaced
                .map(|holder| Account { uid: None, ..holder }.into())
                .into_iter()
                .chain([account.clone().into()]);
            self.store.commit(changes.chain(revoked).collect()).await?;
            Ok(account)
        };
        let result = work.await;
        event.finish(result)
    }

    /// Forgets the account's Tinode user, so that its next login makes a new one.
    pub async fn unlink(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        self.audited_modify(source, "account.unlink", key, |account| {
            Ok(account.uid.take().map(Holder::Uid).map(Change::RevokeTokens).into_iter().collect())
        })
        .await
    }

    pub(super) async fn audited_modify(
        &self,
        source: &Source,
        action: &'static str,
        key: &AccountKey,
        edit: impl Fn(&mut Account) -> Result<Vec<Change>, AccountError>,
    ) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, action, key);
        let result = self.modify(key, edit).await;
        if let Ok(account) = &result {
            event.concerns(&account.login);
        }
        event.finish(result)
    }

    /// A chat server is deleting its user. A directory account only loses its link, so that a
    /// suspension cannot be shed this way.
    pub async fn release(&self, source: &Source, key: &AccountKey) -> Result<(), AccountError> {
        let account = self.store.account(key).await?;
        if let Err(refusal) = self.check_allowed(account.as_ref(), |directory| directory.allow_delete) {
            return Event::begin(source, "account.delete", key).finish(Err(refusal));
        }
        if account.is_some_and(|account| account.link().is_some()) {
            self.unlink(source, key).await.map(drop)
        } else {
            self.delete(source, key).await
        }
    }

    /// Removes the account with its indexes, tokens and bots. A uid that has only tokens loses those.
    pub async fn delete(&self, source: &Source, key: &AccountKey) -> Result<(), AccountError> {
        let mut event = Event::begin(source, "account.delete", key);
        let work = async {
            for _ in 0..ATTEMPTS {
                let changes = match (self.store.account(key).await?, key) {
                    (Some(account), _) => {
                        event.concerns(&account.login);
                        let mut doomed = self.bots_of(&account).await?;
                        doomed.push(account);
                        doomed
                            .iter()
                            .flat_map(|account| {
                                [vec![Change::DeleteAccount(account.id, account.revision)], revoke_tokens(account)]
                            })
                            .flatten()
                            .collect()
                    }
                    (None, &AccountKey::Uid(uid)) if !self.store.tokens(&Holder::Uid(uid), 1).await?.is_empty() => {
                        vec![Change::RevokeTokens(Holder::Uid(uid))]
                    }
                    (None, _) => return Err(AccountError::NotFound),
                };
                match self.store.commit(changes).await {
                    Err(StoreError::Stale) => {}
                    done => return Ok(done?),
                }
            }
            Err(StoreError::Stale.into())
        };
        let result = work.await;
        event.finish(result)
    }
}

pub(super) fn check_profile(name: Option<&str>, email: Option<&str>) -> Result<(), PolicyError> {
    if name.is_some_and(|name| name.trim().is_empty() || name.chars().count() > 256 || name.contains(char::is_control))
    {
        return Err(PolicyError::Profile("a name is one line of 1 to 256 characters"));
    }
    if email.is_some_and(|email| !is_mail_address(email)) {
        return Err(PolicyError::Profile("a mail address looks like name@example.org"));
    }
    Ok(())
}
