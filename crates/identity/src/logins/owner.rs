//! Whose is a login? A directory comes first, so a local account can never shadow one of its users.

use super::Logins;
use crate::directory::{Directory, Person};
use crate::model::{Account, AccountKey, Login};
use crate::{LoginError, Unavailable};

pub(super) enum LoginOwner<'a> {
    /// A local account, or nobody. With an outage, a directory may hold the name too.
    Local(Option<Account>, Option<Unavailable>),
    /// An entry, with its account if it has one yet.
    Directory(&'a Directory, Box<Person>, Option<Account>),
    /// A directory that tells only after a bind.
    Templated(&'a Directory),
}

/// What the store has under a login.
enum Stored {
    /// No account, or a local one while local accounts are off.
    Nobody,
    Local(Account),
    DirectoryUser(Account),
}

impl Stored {
    /// While a directory is down, the stored holder of a name stands in for what it would have said.
    fn depends_on(&self, directory: &Directory) -> bool {
        match self {
            Self::Nobody => true,
            Self::Local(_) => false,
            Self::DirectoryUser(account) => account.entry_ref().is_some_and(|at| at.directory == directory.name()),
        }
    }
}

impl Logins {
    pub(super) async fn owner(&self, typed: &str, login: &Login) -> Result<LoginOwner<'_>, LoginError> {
        let directories = self.admission.directories();
        if let Some(directory) = directories.templated() {
            return Ok(LoginOwner::Templated(directory));
        }
        let stored = match self.db.account(&AccountKey::Login(login.clone())).await? {
            Some(account) if account.entry_ref().is_some() => Stored::DirectoryUser(account),
            Some(account) if self.admission.has_local_accounts() => Stored::Local(account),
            Some(_) | None => Stored::Nobody,
        };
        let lookup = directories.look_up(typed, |directory| stored.depends_on(directory)).await?;
        match (lookup.found, stored, lookup.outage) {
            (Some((directory, person)), stored, outage) => {
                let account = self.account_of_entry(&person, login, stored).await?;
                let holds_login = account.as_ref().is_some_and(|known| !known.displaced && known.login == person.login);
                match outage {
                    Some(cause) if !holds_login => Err(cause.into()),
                    _ => Ok(LoginOwner::Directory(directory, Box::new(person), account)),
                }
            }
            (None, Stored::Local(account), None) => {
                self.admission.note_conflict(Some(&account), false).await?;
                Ok(LoginOwner::Local(Some(account), None))
            }
            (None, Stored::Local(account), Some(cause)) if !self.admission.has_conflict(Some(&account)).await? => {
                Ok(LoginOwner::Local(Some(account), Some(cause)))
            }
            (None, _, Some(cause)) => Err(cause.into()),
            (None, Stored::Nobody | Stored::DirectoryUser(_), None) => Ok(LoginOwner::Local(None, None)),
        }
    }

    /// The account of the person whom `typed` led to. A local account of their name is noted as a conflict.
    async fn account_of_entry(
        &self,
        person: &Person,
        typed: &Login,
        stored: Stored,
    ) -> Result<Option<Account>, Unavailable> {
        if let Stored::Local(account) = &stored {
            self.admission.note_conflict(Some(account), true).await?;
        } else if self.admission.has_local_accounts() && *typed != person.login {
            let holder = self.db.account(&AccountKey::Login(person.login.clone())).await?;
            self.admission.note_conflict(holder.as_ref(), true).await?;
        }
        match stored {
            Stored::DirectoryUser(account) if account.entry_ref().is_some_and(|at| at.entry == person.link.entry) => {
                Ok(Some(account))
            }
            _ => self.db.account(&AccountKey::Entry(person.link.entry.clone())).await,
        }
    }
}
