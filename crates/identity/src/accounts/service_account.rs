//! chatauth's own account, with which sync logs in to Tinode as root. Tinode logs the secret of every login, so each
//! of ours is short-lived and works once. Nothing else opens the account, since it is never usable.
//!
//! Sync has Tinode make a colleague's user with the same kind of secret.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{Account, AccountId, AccountKey, Credential, Level, Login, TokenSecret, Uid};
use crate::storage::db::{Db, OnTaken, saving};
use crate::storage::tickets::{Content, Held, Tickets};
use crate::{AccountError, LoginError};

const SECRET_LIFETIME: Duration = Duration::from_secs(30);
const KEY: AccountKey = AccountKey::Id(AccountId::SERVICE);

#[derive(Serialize, Deserialize)]
struct OneLogin {
    /// The first login has happened, and Tinode will repeat its secret with the new user's uid.
    awaits_link: bool,
    /// The account whose user is to be made. Otherwise the login is our own.
    #[serde(default)]
    newcomer: Option<AccountId>,
}

impl Content for OneLogin {
    const KIND: &str = "service login";
}

pub struct ServiceAccount {
    db: Db,
    tickets: Arc<Tickets>,
}

impl ServiceAccount {
    pub(crate) fn new(db: &Db, tickets: &Arc<Tickets>) -> Self {
        Self { db: db.clone(), tickets: tickets.clone() }
    }

    /// A secret for one login to Tinode. The first makes the account.
    pub async fn secret(&self) -> Result<TokenSecret, AccountError> {
        let plan = || async {
            let secret = TokenSecret::generate()?;
            let login = OneLogin { awaits_link: false, newcomer: None };
            let mut changes = vec![self.tickets.new_ticket(secret.expose(), &login, SECRET_LIFETIME)?];
            if self.db.account(&KEY).await?.is_none() {
                let new = Account {
                    id: AccountId::SERVICE,
                    level: Level::Root,
                    validated: true,
                    name: Some("chatauth".to_owned()),
                    // Whoever holds the name keeps it. This account is found by its id.
                    displaced: self.db.account(&AccountKey::Login(Login::service())).await?.is_some(),
                    ..Account::new(Login::service(), Credential::None, self.db.now())
                };
                changes.push(new.into());
            }
            Ok((changes, secret))
        };
        self.db.commit_planned(OnTaken::Retry, plan).await
    }

    /// A secret with which Tinode makes this account's user. It opens nothing once the account has one.
    #[doc(hidden)]
    pub async fn secret_to_create(&self, account: AccountId) -> Result<TokenSecret, AccountError> {
        let (secret, login) = (TokenSecret::generate()?, OneLogin { awaits_link: false, newcomer: Some(account) });
        self.db.commit(vec![self.tickets.new_ticket(secret.expose(), &login, SECRET_LIFETIME)?]).await?;
        Ok(secret)
    }

    /// Spends `secret` on a login.
    pub(crate) async fn login(&self, secret: &TokenSecret) -> Result<Account, LoginError> {
        let plan = || async {
            let (held, account) = self.read(secret, false).await?.ok_or(LoginError::UnknownToken)?;
            let newcomer = Some(account.id).filter(|id| *id != AccountId::SERVICE);
            let change = match account.uid {
                Some(_) if newcomer.is_some() => return Err(LoginError::UnknownToken),
                Some(_) => held.removal(),
                None => self.tickets.replacement(&held, &OneLogin { awaits_link: true, newcomer })?,
            };
            Ok((vec![change], account))
        };
        self.db.commit_planned(OnTaken::Fail, plan).await
    }

    /// If `secret` is that of an account's first login, links that account and returns its login.
    pub(crate) async fn link(&self, secret: &TokenSecret, uid: Uid) -> Result<Option<Login>, AccountError> {
        let plan = || async {
            match self.read(secret, true).await? {
                None => Ok((Vec::new(), None)),
                Some((_, Account { uid: Some(_), .. })) => Err(AccountError::AlreadyLinked),
                Some((held, account)) => {
                    let (changes, account) = saving(Account { uid: Some(uid), ..account }, [held.removal()]);
                    Ok((changes, Some(account.login)))
                }
            }
        };
        self.db.commit_planned(OnTaken::Fail, plan).await
    }

    async fn read(
        &self,
        secret: &TokenSecret,
        awaits_link: bool,
    ) -> Result<Option<(Held<OneLogin>, Account)>, LoginError> {
        let held: Held<OneLogin> = self.tickets.ticket(secret.expose()).await?;
        let Some(login) = held.content.as_ref().filter(|login| login.awaits_link == awaits_link) else {
            return Ok(None);
        };
        let key = login.newcomer.map_or(KEY, AccountKey::Id);
        Ok(self.db.account(&key).await?.map(|account| (held, account)))
    }
}
