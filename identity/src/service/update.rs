//! Changing an account's login or password.

use std::time::Duration;

use super::{AddressProof, Identity, KeepDevices};
use crate::AccountError;
use crate::audit::{Event, Source};
use crate::model::{Account, AccountKey, Credential, Holder, Login, NamingRule, Tag};
use crate::passwords::{Password, PasswordHash};
use crate::store::{Change, Index};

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
    /// In place of `password`, for a local account: one that was hashed while a flow went on.
    pub hash: Option<PasswordHash>,
    pub keep: KeepDevices,
    /// For a reset: the proof of one of the account's addresses, which the change spends.
    pub proof: Option<AddressProof>,
    pub lifetime: Option<Duration>,
    /// An operator may change a suspended or expired account; its owner may not.
    pub by_operator: bool,
}

impl Identity {
    pub async fn update(&self, source: &Source, key: &AccountKey, update: Update) -> Result<Account, AccountError> {
        let action =
            if update.password.is_some() || update.hash.is_some() { "account.password" } else { "account.rename" };
        let mut event = Event::begin(source, action, key);
        let work = async {
            let current = self.store.account(key).await?;
            if !update.by_operator {
                self.check_allowed(current.as_ref(), |directory| directory.allow_password_change)?;
            }
            let current = current.ok_or(AccountError::NotFound)?;
            event.concerns(&current.login);
            if update.proof.as_ref().is_some_and(|proof| !current.has_address(proof.address())) {
                return Err(AccountError::NotFound);
            }
            let mut further = self.revocations(&current, &update.keep).await?;
            further.extend(update.proof.as_ref().map(|proof| self.spending(proof)).transpose()?);
            if current.link().is_some() {
                return self.update_in_directory(&current, &update, further).await;
            }
            let login = self.new_login(&current, update.login.as_ref()).await?;
            if !update.by_operator && login.as_ref().is_some_and(|login| self.is_reserved(login)) {
                return Err(AccountError::Taken(Index::Login));
            }
            let hash = match &update.password {
                Some(password) => Some(self.hash_new_password(password).await?),
                None => update.hash.clone(),
            };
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
                // It may have been linked meanwhile.
                Ok(further.iter().cloned().chain(account.uid.map(Holder::Uid).map(Change::RevokeTokens)).collect())
            })
            .await
        };
        let result = Box::pin(work).await;
        event.finish(result)
    }

    async fn update_in_directory(
        &self,
        account: &Account,
        update: &Update,
        further: Vec<Change>,
    ) -> Result<Account, AccountError> {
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
        self.modify(&AccountKey::Id(account.id), |_| Ok(further.clone())).await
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
}
