//! A login with a password: whose is the name, and who checks the password?

use super::{Accepted, Identity};
use crate::audit::Event;
use crate::directory::{Directory, Person};
use crate::model::{Account, AccountKey, Credential, Login};
use crate::passwords::Password;
use crate::store::StoreError;
use crate::{AccountError, LoginError, Unavailable};

/// Who claims a login.
enum Claimant<'a> {
    /// A local account, or nobody. With an outage, a directory may hold the name too.
    Local(Option<Account>, Option<Unavailable>),
    Directory(&'a Directory, Person),
    /// A directory that tells only after a bind.
    Templated(&'a Directory),
}

impl Identity {
    pub(super) async fn prove_password(
        &self,
        event: &mut Event<'_>,
        typed: &str,
        password: &Password,
    ) -> Result<Accepted, LoginError> {
        let login = Login::parse(typed).ok_or(LoginError::UnknownLogin)?;
        event.concerns(&login);
        if !(1..=Password::MAX_BYTES).contains(&password.expose().len()) {
            return Err(LoginError::WrongPassword);
        }
        let deadline = self.directories.timeout().map(|timeout| tokio::time::Instant::now() + timeout);
        let key = AccountKey::Login(login);
        match before(deadline, self.claimant(typed, &key)).await? {
            Claimant::Local(found, outage) => match (self.check_local(&key, found, password).await, outage) {
                (Err(LoginError::UnknownLogin | LoginError::WrongPassword), Some(cause)) => Err(cause.into()),
                (outcome, _) => Ok(outcome?.into()),
            },
            Claimant::Directory(directory, person) => {
                event.concerns(&person.login);
                let outcome = before(deadline, async {
                    directory.check_password(&person, password).await?;
                    Ok(directory.standing(&person).await?)
                })
                .await;
                if self.settings.local_accounts && outcome.as_ref().is_err_and(LoginError::is_wrong_guess) {
                    // An unknown login costs a hash here, so a quick refusal would show that this one exists.
                    let _ = self.passwords.verify(None, password).await;
                }
                Ok(self.admit(&person, &outcome?).await?.into())
            }
            Claimant::Templated(directory) => {
                let is_unlinked = async |person: &Person| {
                    let stored = self.store.account(&AccountKey::Entry(person.link.entry.clone())).await;
                    stored.is_ok_and(|stored| stored.is_none_or(|account| account.uid.is_none()))
                };
                let (person, standing, photo) = directory.bind_directly(typed.trim(), password, is_unlinked).await?;
                Ok(Accepted { photo, ..self.admit(&person, &standing).await?.into() })
            }
        }
    }

    /// A directory's claim comes first, so a local account can never shadow one of its logins.
    async fn claimant(&self, typed: &str, key: &AccountKey) -> Result<Claimant<'_>, LoginError> {
        if let Some(directory) = self.directories.templated() {
            return Ok(Claimant::Templated(directory));
        }
        // While a directory is down, the stored holder of a name stands in for what it would have said.
        let holder = self.store.account(key).await?;
        let held_by = holder.as_ref().map(Account::link);
        let awaited = |directory: &Directory| match held_by {
            Some(Some(link)) => link.directory == directory.name(),
            Some(None) => !self.settings.local_accounts,
            None => true,
        };
        let lookup = self.directories.look_up(typed, awaited).await?;
        let is_local = held_by.is_some_and(|link| link.is_none()) && self.settings.local_accounts;
        match (lookup.found, lookup.outage) {
            (Some((directory, person)), None) => Ok(Claimant::Directory(directory, person)),
            (Some((directory, person)), Some(cause)) => {
                let holder = self.store.account(&AccountKey::Login(person.login.clone())).await?;
                let is_holder =
                    holder.as_ref().and_then(Account::link).is_some_and(|link| link.entry == person.link.entry);
                if is_holder { Ok(Claimant::Directory(directory, person)) } else { Err(cause.into()) }
            }
            (None, outage) if is_local => Ok(Claimant::Local(holder, outage)),
            (None, Some(cause)) => Err(cause.into()),
            (None, None) => Ok(Claimant::Local(None, None)),
        }
    }

    async fn check_local(
        &self,
        key: &AccountKey,
        mut found: Option<Account>,
        password: &Password,
    ) -> Result<Account, LoginError> {
        if !self.settings.local_accounts {
            return Err(LoginError::UnknownLogin);
        }
        let account = loop {
            let matches = self.passwords.verify(found.as_ref().and_then(Account::password_hash), password).await?;
            let checked = found.ok_or(LoginError::UnknownLogin)?;
            if !matches {
                return Err(LoginError::WrongPassword);
            }
            // The hash may have queued for seconds, and the account may have changed meanwhile.
            match self.store.account(key).await? {
                Some(current) if (current.id, &current.credential) == (checked.id, &checked.credential) => {
                    break current;
                }
                changed => found = changed,
            }
        };
        account.usable(self.now())?;
        if account.password_hash().is_some_and(|hash| self.passwords.is_outdated(hash)) {
            match self.rehash(&account, password).await {
                Ok(rehashed) => return rehashed.usable(self.now()).map(|()| rehashed),
                Err(error) => tracing::warn!(cause = error.to_string(), "an outdated password hash was not replaced"),
            }
        }
        Ok(account)
    }

    async fn rehash(&self, checked: &Account, password: &Password) -> Result<Account, AccountError> {
        let hash = self.passwords.hash(password).await?;
        self.modify(&AccountKey::Id(checked.id), |account| {
            // Otherwise this would undo a password change.
            if account.credential != checked.credential {
                return Err(StoreError::Stale.into());
            }
            account.credential = Credential::Password(hash.clone());
            Ok(Vec::new())
        })
        .await
    }
}

/// One deadline spans all that a login asks of the directories.
async fn before<T>(
    deadline: Option<tokio::time::Instant>,
    work: impl Future<Output = Result<T, LoginError>>,
) -> Result<T, LoginError> {
    let Some(deadline) = deadline else { return work.await };
    let late = || Unavailable::new("the directories did not finish the login within their timeout");
    tokio::time::timeout_at(deadline, work).await.unwrap_or_else(|_| Err(late().into()))
}
