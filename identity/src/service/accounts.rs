//! Making, changing and removing accounts.

use std::time::Duration;

use super::{ATTEMPTS, Identity, revoke_tokens};
use crate::audit::{Event, Source};
use crate::directory::Lookup;
use crate::model::{
    Account, AccountId, AccountKey, Credential, Holder, Level, Login, NamingRule, Tag, Uid, is_mail_address,
};
use crate::passwords::{Password, PasswordHash};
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

/// A new login as typed. The rule applies only if it differs from the present one.
#[derive(Debug, Clone)]
pub struct Rename {
    pub typed: String,
    pub rule: NamingRule,
}

/// A change of credentials. What is left out stays as it is.
#[derive(Debug, Clone, Default)]
pub struct Update {
    pub login: Option<Rename>,
    /// A new password also revokes the account's tokens.
    pub password: Option<Password>,
    pub lifetime: Option<Duration>,
    /// An operator may change a suspended or expired account; its owner may not.
    pub by_operator: bool,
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

    pub async fn create(&self, source: &Source, new: NewAccount) -> Result<Account, AccountError> {
        let event = Event::begin(source, "account.create", &new.login);
        let work = async {
            self.check_local_accounts()?;
            check_profile(new.name.as_deref(), new.email.as_deref())?;
            self.passwords.check_policy(&new.password)?;
            // The store decides a race; this asks the directories, and spares a hash.
            self.check_available(&new.login).await?;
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

    pub async fn update(&self, source: &Source, key: &AccountKey, update: Update) -> Result<Account, AccountError> {
        let action = if update.password.is_some() { "account.password" } else { "account.rename" };
        let mut event = Event::begin(source, action, key);
        let work = async {
            let current = self.store.account(key).await?;
            if !update.by_operator {
                self.check_allowed(current.as_ref(), |directory| directory.allow_password_change)?;
            }
            let current = current.ok_or(AccountError::NotFound)?;
            event.concerns(&current.login);
            if current.link().is_some() {
                return self.update_in_directory(&current, &update).await;
            }
            let login = self.new_login(&current, update.login.as_ref()).await?;
            let hash = self.new_hash(update.password.as_ref()).await?;
            self.modify(&AccountKey::Id(current.id), |account| {
                if account.uid != current.uid && matches!(key, AccountKey::Uid(_)) {
                    return Err(AccountError::NotFound);
                }
                if !update.by_operator {
                    account.usable(self.now())?;
                }
                if let Some(login) = &login {
                    let old_tag = Tag::parse(&format!("basic:{}", account.login));
                    account.tags.retain(|tag| Some(tag) != old_tag.as_ref());
                    account.login = login.clone();
                    account.displaced = false;
                }
                if let Some(lifetime) = update.lifetime {
                    account.expires_at = Some(self.now().plus(lifetime));
                }
                let Some(hash) = &hash else { return Ok(Vec::new()) };
                account.credential = Credential::Password(hash.clone());
                Ok(revoke_tokens(account))
            })
            .await
        };
        let result = work.await;
        event.finish(result)
    }

    async fn update_in_directory(&self, account: &Account, update: &Update) -> Result<Account, AccountError> {
        self.check_allowed(Some(account), |directory| directory.allow_password_change)?;
        let Some(password) = &update.password else { return Err(AccountError::DirectoryAccount) };
        if !update.by_operator {
            account.usable(self.now())?;
        }
        let (directory, person, _) = self.look_again(account).await?;
        // Clients send the login back as it was typed, which may be an alias.
        if let Some(rename) = &update.login {
            let named = self.directories.look_up(&rename.typed, |_| true).await?;
            if named.found.is_none_or(|(_, named)| named.link != person.link) {
                return Err(named.outage.map_or(AccountError::DirectoryAccount, AccountError::from));
            }
        }
        self.passwords.check_policy(password)?;
        directory.set_password(&person, password).await?;
        self.modify(&AccountKey::Id(account.id), |account| Ok(revoke_tokens(account))).await
    }

    async fn new_login(&self, current: &Account, rename: Option<&Rename>) -> Result<Option<Login>, AccountError> {
        let is_new =
            |rename: &&Rename| current.displaced || Login::parse(&rename.typed).as_ref() != Some(&current.login);
        let Some(rename) = rename.filter(is_new) else {
            return Ok(None);
        };
        let login = rename.rule.apply(&rename.typed)?;
        self.check_available(&login).await?;
        Ok(Some(login))
    }

    async fn new_hash(&self, password: Option<&Password>) -> Result<Option<PasswordHash>, AccountError> {
        let Some(password) = password else { return Ok(None) };
        self.passwords.check_policy(password)?;
        Ok(Some(self.passwords.hash(password).await?))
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
            Ok(if suspended { revoke_tokens(account) } else { Vec::new() })
        })
        .await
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

    /// Removes the account with its indexes and tokens. A uid that has only tokens loses those.
    pub async fn delete(&self, source: &Source, key: &AccountKey) -> Result<(), AccountError> {
        let mut event = Event::begin(source, "account.delete", key);
        let work = async {
            for _ in 0..ATTEMPTS {
                let changes = match (self.store.account(key).await?, key) {
                    (Some(account), _) => {
                        event.concerns(&account.login);
                        [vec![Change::DeleteAccount(account.id, account.revision)], revoke_tokens(&account)].concat()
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
