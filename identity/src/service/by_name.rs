//! For chat servers that know a user by the name that was typed. An alias would be another user to
//! them, so only an account's own login counts here.

use super::accounts::Deleter;
use super::second_factor::Purpose;
use super::{Identity, Proof, Update};
use crate::audit::{Event, Source};
use crate::directory::Lookup;
use crate::model::{Account, AccountKey, Login};
use crate::passwords::Password;
use crate::{AccountError, LoginError, Unavailable};

impl Identity {
    pub async fn login_by_name(
        &self,
        source: &Source,
        login: &Login,
        password: &Password,
    ) -> Result<Account, LoginError> {
        let mut event = Event::begin(source, "login", "");
        let accepted = Box::pin(self.prove_password(&mut event, login.as_str(), password, Purpose::ByName)).await;
        event.finish(accepted.and_then(|accepted| {
            accepted.account.filter(|account| account.login == *login).ok_or(LoginError::UnknownLogin)
        }))
    }

    /// Whether the login is that of a local account, or of a directory user who may log in.
    pub async fn exists(&self, login: &Login) -> Result<bool, Unavailable> {
        let holder = self.store.account(&AccountKey::Login(login.clone())).await?;
        if self.directories.templated().is_some() {
            // Without a search, only those whom we have stored are known.
            return Ok(holder.is_some_and(|holder| holder.link().is_some()));
        }
        if holder.is_some_and(|holder| holder.link().is_none() && !holder.deactivated) && self.settings.local_accounts {
            return Ok(true);
        }
        match self.directories.look_up(login.as_str(), |_| true).await {
            Ok(Lookup { found: Some((directory, person)), .. }) if person.login == *login => {
                Ok(person.admit(&directory.standing(&person).await?, self.now()).is_ok())
            }
            Ok(Lookup { outage: Some(cause), .. }) => Err(cause),
            Ok(_) | Err(_) => Ok(false),
        }
    }

    pub async fn set_password_by_name(
        &self,
        source: &Source,
        login: &Login,
        password: Password,
    ) -> Result<(), AccountError> {
        let key = self.local_account(source, "account.password", login).await?;
        self.update(source, &key, Update { password: Some(password), ..Update::default() }).await.map(drop)
    }

    /// With a `password`, only if that is right.
    pub async fn delete_by_name(
        &self,
        source: &Source,
        login: &Login,
        password: Option<&Password>,
    ) -> Result<(), AccountError> {
        let key = self.local_account(source, "account.delete", login).await?;
        let Some(password) = password else { return self.delete_on(source, &key, Deleter::ChatServer).await };
        let proof = Proof::of(&self.login_by_name(source, login, password).await?);
        self.delete_on(source, &proof.key(), Deleter::Owner(proof)).await
    }

    /// The local account of this login, if its owner may change it. A refusal is audited as one of `action`.
    async fn local_account(
        &self,
        source: &Source,
        action: &'static str,
        login: &Login,
    ) -> Result<AccountKey, AccountError> {
        let find = async {
            let holder = self.store.account(&AccountKey::Login(login.clone())).await?;
            let is_templated = self.directories.templated().is_some();
            let lookup =
                self.directories.look_up(login.as_str(), |_| true).await.map_err(|_| AccountError::DirectoryAccount)?;
            if is_templated || lookup.found.is_some_and(|(_, person)| person.login == *login) {
                self.note_namesake(holder.as_ref(), true).await?;
                return Err(AccountError::DirectoryAccount);
            }
            lookup.outage.map_or(Ok(()), Err)?;
            let holder =
                holder.filter(|holder| holder.link().is_none() && !holder.deactivated && self.settings.local_accounts);
            let holder = holder.ok_or(AccountError::NotFound)?;
            holder.usable(self.now())?;
            Ok(AccountKey::Id(holder.id))
        };
        find.await.or_else(|refusal| Event::begin(source, action, login).finish(Err(refusal)))
    }
}
