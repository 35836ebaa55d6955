//! A login with a password: whose is the name, and who checks the password?

use tokio::time::Instant;

use super::second_factor::Purpose;
use super::{Accepted, Identity, Proof, Terms};
use crate::audit::Event;
use crate::directory::{Directory, Person, Photo};
use crate::model::{Account, AccountKey, Credential, Login, TotpCode};
use crate::passwords::{Check, Password};
use crate::{AccountError, LoginError, Unavailable};

/// Who claims a login.
enum Claimant<'a> {
    /// A local account, or nobody. With an outage, a directory may hold the name too.
    Local(Option<Account>, Option<Unavailable>),
    /// An entry, with its account if it has one yet.
    Directory(&'a Directory, Box<Person>, Option<Account>),
    /// A directory that tells only after a bind.
    Templated(&'a Directory),
}

impl Identity {
    pub(super) async fn prove_password(
        &self,
        event: &mut Event<'_>,
        typed: &str,
        password: &Password,
        purpose: Purpose,
    ) -> Result<Accepted, LoginError> {
        let login = Login::parse(typed).ok_or(LoginError::UnknownLogin)?;
        event.concerns(&self.pseudonym(&login));
        if !(1..=Password::MAX_BYTES + ":123456".len()).contains(&password.expose().len()) {
            return Err(LoginError::WrongPassword);
        }
        let deadline = self.directories.timeout().map(|timeout| Instant::now() + timeout);
        let claimant = before(deadline, self.claimant(typed, &AccountKey::Login(login.clone()))).await?;
        let claimant = match claimant {
            Claimant::Directory(_, person, _) if purpose == Purpose::ByName && person.login != login => {
                Claimant::Local(None, None)
            }
            Claimant::Templated(directory)
                if purpose == Purpose::ByName && directory.without_domain(typed).is_some() =>
            {
                Claimant::Local(None, None)
            }
            claimant => claimant,
        };
        // All spellings and aliases of one person share a counter, and so do those of a name that nobody has.
        let login = match &claimant {
            Claimant::Directory(_, person, _) => person.login.clone(),
            Claimant::Local(Some(_), _) => login,
            _ => self
                .directories
                .iter()
                .find_map(|directory| Login::parse(directory.without_domain(typed.trim())?))
                .unwrap_or(login),
        };
        if matches!(claimant, Claimant::Directory(..) | Claimant::Local(Some(_), _)) {
            event.concerns(&login);
        }
        self.throttled(event.source(), &login, async {
            let is_enrolled = match &claimant {
                Claimant::Local(account, _) | Claimant::Directory(_, _, account) => is_enrolled(account.as_ref()),
                Claimant::Templated(_) => {
                    is_enrolled(self.store.account(&AccountKey::Login(login.clone())).await?.as_ref())
                }
            };
            // Decided before the check, so that one attempt is one check: only for an account with a
            // second factor is a final `:123456` a code.
            let (bare, code) = TotpCode::split(password).filter(|_| is_enrolled).unzip();
            let (account, photo) =
                self.check_password(claimant, typed, bare.as_ref().unwrap_or(password), purpose, deadline).await?;
            event.concerns(&account.login);
            if account.owner.is_some() {
                self.vouch(account.clone()).await?;
            }
            Ok(Accepted { photo, ..self.second_factor(account, code, purpose).await?.into() })
        })
        .await
    }

    /// How the audit trail names a login that nobody is known to have: it may be a password in the wrong field.
    fn pseudonym(&self, login: &Login) -> String {
        format!(
            "unknown:{}",
            data_encoding::HEXLOWER.encode(&self.keys.digest("audit", login.as_str().as_bytes()).0[..4])
        )
    }

    async fn check_password(
        &self,
        claimant: Claimant<'_>,
        typed: &str,
        password: &Password,
        purpose: Purpose,
        deadline: Option<Instant>,
    ) -> Result<(Account, Option<Photo>), LoginError> {
        match claimant {
            Claimant::Local(found, outage) => match (self.check_local(found, password).await, outage) {
                (Err(LoginError::UnknownLogin | LoginError::WrongPassword), Some(cause)) => {
                    Err(LoginError::Undecided(cause))
                }
                (outcome, _) => Ok((outcome?, None)),
            },
            Claimant::Directory(directory, person, stored) => {
                Ok((self.check_in_directory(directory, &person, stored, password, purpose, deadline).await?, None))
            }
            Claimant::Templated(directory) => {
                let is_unlinked = async |person: &Person| {
                    let stored = self.store.account(&AccountKey::Entry(person.link.entry.clone())).await;
                    stored.is_ok_and(|stored| stored.is_none_or(|account| account.uid.is_none()))
                };
                let (person, standing, photo) = directory.bind_directly(typed.trim(), password, is_unlinked).await?;
                Ok((self.admit(&person, &standing).await?, photo))
            }
        }
    }

    /// The bind proves the password as it was then. If it has been changed through us since, the login fails.
    async fn check_in_directory(
        &self,
        directory: &Directory,
        person: &Person,
        stored: Option<Account>,
        password: &Password,
        purpose: Purpose,
        deadline: Option<Instant>,
    ) -> Result<Account, LoginError> {
        let needs_mark = stored.is_none() && directory.settings().allow_password_change;
        let mark = if needs_mark { self.mark_of_entry(&person.link.entry).await? } else { None };
        let outcome = before(deadline, async {
            directory.check_password(person, password).await?;
            Ok(directory.standing(person).await?)
        })
        .await;
        if self.settings.local_accounts && outcome.as_ref().is_err_and(LoginError::is_wrong_guess) {
            // An unknown login costs a hash here, so a quick refusal would show that this one exists.
            let _ = self.passwords.verify(None, password).await;
        }
        let mut account = self.admit(person, &outcome?).await?;
        if needs_mark && purpose == Purpose::Device {
            account = self.stored(account).await?;
        }
        if let Some(stored) = &stored {
            self.check_proof(&Proof::of(stored), &account).await?;
        } else if needs_mark && self.mark_of_entry(&person.link.entry).await? != mark {
            return Err(LoginError::WrongPassword);
        }
        Ok(account)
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
            (Some((directory, person)), outage) => {
                if is_local {
                    self.note_namesake(holder.as_ref(), true).await?;
                } else if self.settings.local_accounts && *key != AccountKey::Login(person.login.clone()) {
                    let namesake = self.store.account(&AccountKey::Login(person.login.clone())).await?;
                    self.note_namesake(namesake.as_ref(), true).await?;
                }
                let stored = match holder {
                    Some(holder) if holder.link().is_some_and(|link| link.entry == person.link.entry) => Some(holder),
                    _ => self.store.account(&AccountKey::Entry(person.link.entry.clone())).await?,
                };
                let holds_login =
                    stored.as_ref().is_some_and(|stored| !stored.displaced && stored.login == person.login);
                match outage {
                    Some(cause) if !holds_login => Err(cause.into()),
                    _ => Ok(Claimant::Directory(directory, Box::new(person), stored)),
                }
            }
            (None, Some(cause)) if is_local && self.has_namesake(holder.as_ref()).await? => Err(cause.into()),
            (None, outage) if is_local => {
                if outage.is_none() {
                    self.note_namesake(holder.as_ref(), false).await?;
                }
                Ok(Claimant::Local(holder, outage))
            }
            (None, Some(cause)) => Err(cause.into()),
            (None, None) => Ok(Claimant::Local(None, None)),
        }
    }

    async fn check_local(&self, mut found: Option<Account>, password: &Password) -> Result<Account, LoginError> {
        if !self.settings.local_accounts {
            return Err(LoginError::UnknownLogin);
        }
        let (account, check) = loop {
            let check = self.passwords.check(found.as_ref().and_then(Account::password_hash), password).await?;
            let checked = found.ok_or(LoginError::UnknownLogin)?;
            if check == Check::Wrong {
                return Err(LoginError::WrongPassword);
            }
            // The hash may have queued for seconds, and the account may have changed meanwhile.
            match self.store.account(&AccountKey::Login(checked.login)).await? {
                Some(current) if (current.id, &current.credential) == (checked.id, &checked.credential) => {
                    break (current, check);
                }
                changed => found = changed,
            }
        };
        account.usable(self.now())?;
        if check == Check::RightButOutdated {
            match self.rehash(&account, password).await {
                Err(AccountError::Unavailable(cause)) => {
                    tracing::warn!(cause = cause.to_string(), "an outdated password hash was not replaced");
                }
                rehashed => return Ok(rehashed?),
            }
        }
        Ok(account)
    }

    async fn rehash(&self, checked: &Account, password: &Password) -> Result<Account, AccountError> {
        let hash = self.passwords.hash(password).await?;
        self.modify(&AccountKey::Id(checked.id), &Terms::relying_on(Proof::of(checked)), |account| {
            // Or else a racing login has replaced it.
            if account.credential == checked.credential {
                account.credential = Credential::Password(hash.clone());
            }
            Ok(Vec::new())
        })
        .await
    }
}

fn is_enrolled(account: Option<&Account>) -> bool {
    account.is_some_and(|account| account.totp.is_some())
}

/// One deadline spans all that a login asks of the directories.
async fn before<T>(
    deadline: Option<Instant>,
    work: impl Future<Output = Result<T, LoginError>>,
) -> Result<T, LoginError> {
    let Some(deadline) = deadline else { return work.await };
    let late = || Unavailable::new("the directories did not finish the login within their timeout");
    tokio::time::timeout_at(deadline, work).await.unwrap_or_else(|_| Err(late().into()))
}
