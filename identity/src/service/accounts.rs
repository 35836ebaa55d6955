//! Making, changing and removing accounts.

use std::time::Duration;

use super::{Identity, OnTaken, Proof, Revokes, Session, Terms, commit_planned, saving};
use crate::audit::{Event, Source};
use crate::directory::Lookup;
use crate::model::{Account, AccountId, AccountKey, Credential, Holder, Level, Login, Tag, Uid, is_mail_address};
use crate::passwords::Password;
use crate::store::{Change, Index};
use crate::{AccountError, LoginError, PolicyError, Unavailable};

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
            let account = self.save(account).await?;
            self.forget_wrong_passwords(&account.login).await;
            Ok(account)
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
        let terms = Terms::revoking(if suspended { Revokes::Everything } else { Revokes::Nothing });
        self.audited_modify(source, action, key, &terms, |account| {
            account.suspended = suspended;
            account.expires_at.take_if(|end| !suspended && *end <= self.now());
            Ok(Vec::new())
        })
        .await
    }

    /// Sets how far Tinode trusts a local account. A lower level than before ends the tokens from Tinode's `gen`,
    /// which carry a level of their own.
    pub async fn set_level(&self, source: &Source, key: &AccountKey, level: Level) -> Result<Account, AccountError> {
        self.audited_modify(source, "account.level", key, Terms::NONE, |account| {
            if account.link().is_some() {
                return Err(
                    PolicyError::Profile("a directory user's level follows root_groups; change their groups").into()
                );
            }
            if account.owner.is_some() {
                return Err(PolicyError::Profile("a bot's level cannot be changed").into());
            }
            let is_lowered = level < std::mem::replace(&mut account.level, level);
            Ok(account.uid.filter(|_| is_lowered).map(Holder::Uid).map(Change::RevokeTokens).into_iter().collect())
        })
        .await
    }

    /// Closes an account for good. All that opens it goes, and its login stays taken.
    pub async fn deactivate(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        self.close(source, key, None).await
    }

    /// The same at the wish of its owner, who has just confirmed it.
    pub async fn deactivate_own(&self, source: &Source, session: &Session) -> Result<Account, AccountError> {
        let proof = Proof::of_confirmed(session);
        self.close(source, &proof.key(), Some(proof)).await
    }

    async fn close(&self, source: &Source, key: &AccountKey, proof: Option<Proof>) -> Result<Account, AccountError> {
        self.audited_modify(
            source,
            "account.deactivate",
            key,
            &Terms { proof, revokes: Revokes::Everything },
            |account| {
                if account.link().is_some() {
                    return Err(AccountError::DirectoryAccount);
                }
                let blank = Account::new(account.login.clone(), Credential::None, account.created_at);
                let Account { id, revision, displaced, owner, .. } = *account;
                *account =
                    Account { id, revision, displaced, owner, deactivated: true, bots: account.bots.clone(), ..blank };
                Ok(Vec::new())
            },
        )
        .await
    }

    /// An operator gives an account an existing Tinode user: a free one, or that of a displaced account.
    pub async fn relink(&self, source: &Source, key: &AccountKey, uid: Uid) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, "account.link", key);
        let plan = || async {
            let mut account = self.account(key).await?;
            let displaced = self
                .store
                .account(&AccountKey::Uid(uid))
                .await?
                .filter(|holder| holder.displaced && holder.id != account.id);
            let revoked =
                account.uid.replace(uid).into_iter().chain([uid]).map(|uid| Change::RevokeTokens(Holder::Uid(uid)));
            let (changes, account) = saving(account, revoked);
            let freeing = displaced.map(|holder| Account { uid: None, ..holder }.into());
            Ok::<_, AccountError>((freeing.into_iter().chain(changes).collect(), account))
        };
        let result = commit_planned(&*self.store, OnTaken::Fail, plan).await;
        if let Ok(account) = &result {
            event.concerns(&account.login);
        }
        event.finish(result)
    }

    /// Forgets the account's Tinode user, so that its next login makes a new one.
    pub async fn unlink(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        self.audited_modify(source, "account.unlink", key, Terms::NONE, |account| {
            Ok(account.uid.take().map(Holder::Uid).map(Change::RevokeTokens).into_iter().collect())
        })
        .await
    }

    pub(super) async fn audited_modify(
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
            event.concerns(&account.login);
        }
        event.finish(result)
    }

    /// A chat server is deleting its user, and we cannot tell at whose wish. So that no suspension can be shed this
    /// way, a suspended account only loses its link, and so does a directory user's.
    pub async fn release(&self, source: &Source, key: &AccountKey) -> Result<(), AccountError> {
        if let Some(account) = self.store.account(key).await?
            && (account.link().is_some() || !self.settings.local_accounts)
        {
            if let Err(refusal) = self.check_allowed(Some(&account), |directory| directory.allow_delete)
                && !self.is_leaver(&account).await
            {
                return Event::begin(source, "account.delete", key).finish(Err(refusal));
            }
            return self.unlink(source, key).await.map(drop);
        }
        match self.delete_on(source, key, Deleter::ChatServer).await {
            Err(AccountError::Refused(LoginError::Suspended)) => self.unlink(source, key).await.map(drop),
            deleted => deleted,
        }
    }

    /// Removes the account with its indexes, tokens and bots. A uid that has only tokens loses those.
    pub async fn delete(&self, source: &Source, key: &AccountKey) -> Result<(), AccountError> {
        self.delete_on(source, key, Deleter::Operator).await
    }

    pub(super) async fn delete_on(&self, source: &Source, key: &AccountKey, by: Deleter) -> Result<(), AccountError> {
        let mut event = Event::begin(source, "account.delete", key);
        let plan = || async {
            let account = match (self.store.account(key).await?, key) {
                (Some(account), _) => account,
                (None, &AccountKey::Uid(uid)) if !self.store.tokens(&Holder::Uid(uid), 1).await?.is_empty() => {
                    return Ok((vec![Change::RevokeTokens(Holder::Uid(uid))], None));
                }
                (None, _) => return Err(AccountError::NotFound),
            };
            match &by {
                Deleter::ChatServer if account.suspended => return Err(LoginError::Suspended.into()),
                Deleter::Owner(proof) => self.check_proof(proof, &account).await?,
                Deleter::ChatServer | Deleter::Operator => {}
            }
            let mut changes = self.removal(&account).await?;
            for bot in self.bots_of(&account).await? {
                changes.extend(self.removal(&bot).await?);
            }
            Ok((changes, Some(account.login)))
        };
        let result = commit_planned(&*self.store, OnTaken::Fail, plan).await;
        if let Ok(Some(login)) = &result {
            event.concerns(login);
        }
        event.finish(result.map(drop))
    }
}

pub(super) enum Deleter {
    Operator,
    ChatServer,
    Owner(Proof),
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
