//! The login sequence, which every door shares.

use super::Identity;
use crate::audit::{Event, Source};
use crate::model::{Account, AccountKey, Credential, Features, Level, Login, TokenSecret, Uid};
use crate::passwords::Password;
use crate::time::Timestamp;
use crate::{AccountError, LoginError};

/// What someone offers as proof.
#[derive(Debug, Clone)]
pub enum Secret {
    Password {
        /// As typed.
        login: String,
        password: Password,
    },
    Token {
        token: TokenSecret,
        /// The address that the bearer says the token was sent to.
        sent_to: Option<String>,
    },
}

/// A login that was accepted.
#[derive(Debug, Clone)]
pub struct Accepted {
    /// `None` for a token of a Tinode user whom we do not otherwise know.
    pub account: Option<Account>,
    pub uid: Option<Uid>,
    pub level: Level,
    pub features: Features,
    /// When the session that this login starts should end.
    pub expires_at: Option<Timestamp>,
}

impl From<Account> for Accepted {
    fn from(account: Account) -> Self {
        Self {
            uid: account.uid,
            level: account.level,
            features: Features { validated: account.validated, no_login: false },
            expires_at: account.expires_at,
            account: Some(account),
        }
    }
}

impl Identity {
    pub async fn login(&self, source: &Source, secret: &Secret) -> Result<Accepted, LoginError> {
        let mut event = Event::begin(source, "login", "");
        let result = self.prove(&mut event, secret).await;
        event.finish(result)
    }

    /// Ties the account that `secret` proves to a Tinode user. Of two different uids, one loses.
    pub async fn link(&self, source: &Source, secret: &Secret, uid: Uid) -> Result<(), AccountError> {
        let mut event = Event::begin(source, "account.link", "");
        let work = async {
            let accepted = self.prove(&mut event, secret).await?;
            let Some(proved) = accepted.account else {
                return if accepted.uid == Some(uid) { Ok(()) } else { Err(AccountError::AlreadyLinked) };
            };
            // Saved even if nothing changes: the same link by someone else may not be durable yet.
            self.modify(&AccountKey::Id(proved.id), |account| {
                account.usable(self.now())?;
                if account.uid.replace(uid).is_some_and(|linked| linked != uid) {
                    return Err(AccountError::AlreadyLinked);
                }
                Ok(Vec::new())
            })
            .await
            .map(drop)
        };
        let result = work.await;
        event.finish(result)
    }

    async fn prove(&self, event: &mut Event<'_>, secret: &Secret) -> Result<Accepted, LoginError> {
        match secret {
            Secret::Password { login, password } => {
                let login = Login::parse(login).ok_or(LoginError::UnknownLogin)?;
                event.concerns(&login);
                Ok(self.prove_password(login, password).await?.into())
            }
            Secret::Token { token, sent_to } => self.prove_token(event, token, sent_to.as_deref()).await,
        }
    }

    async fn prove_password(&self, login: Login, password: &Password) -> Result<Account, LoginError> {
        if !(1..=Password::MAX_BYTES).contains(&password.expose().len()) {
            return Err(LoginError::WrongPassword);
        }
        let key = AccountKey::Login(login);
        let mut found = self.store.account(&key).await?;
        let account = loop {
            let matches = self.passwords.verify(found.as_ref().and_then(Account::password_hash), password).await?;
            let checked = found.ok_or(LoginError::UnknownLogin)?;
            if !matches {
                return Err(LoginError::WrongPassword);
            }
            // The hash may have queued for seconds, and the account may have changed meanwhile.
            match self.store.account(&key).await? {
                Some(current) if (current.id, &current.credential) == (checked.id, &checked.credential) => {
                    break current;
                }
                changed => found = changed,
            }
        };
        account.usable(self.now())?;
        if account.password_hash().is_some_and(|hash| self.passwords.is_outdated(hash))
            && let Err(error) = self.rehash(&account, password).await
        {
            tracing::warn!(cause = error.to_string(), "an outdated password hash was not replaced");
        }
        Ok(account)
    }

    async fn rehash(&self, checked: &Account, password: &Password) -> Result<Account, AccountError> {
        let hash = self.passwords.hash(password).await?;
        self.modify(&AccountKey::Id(checked.id), |account| {
            // Otherwise this would undo a password change.
            if account.credential == checked.credential {
                account.credential = Credential::Password(hash.clone());
            }
            Ok(Vec::new())
        })
        .await
    }
}
