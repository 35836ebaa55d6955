//! A login with a token.

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::Logins;
use super::login::Accepted;
use crate::LoginError;
use crate::audit::Event;
use crate::model::{Account, AccountId, AccountKey, Features, Grant, Level, Login, TokenSecret};
use crate::time::Timestamp;

/// How long the token lasts that Tinode gives our own account. An open session outlives it.
const SERVICE_SESSION: Duration = Duration::from_mins(1);

impl Logins {
    /// Sync logs in to another account only to have its user made. Tinode then opens no session, and its token is over
    /// within a second.
    fn accept_for_sync(&self, account: Account) -> Accepted {
        if account.id == AccountId::SERVICE {
            return Accepted { expires_at: Some(self.db.now().plus(SERVICE_SESSION)), ..account.into() };
        }
        let features = Features { validated: true, no_login: true };
        Accepted { level: Some(Level::Auth), features, expires_at: Some(self.db.now()), ..account.into() }
    }

    pub(super) fn prove_token<'a>(
        &'a self,
        event: &'a mut Event<'_>,
        secret: &'a TokenSecret,
        sent_to: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Accepted, LoginError>> {
        Box::pin(async move {
            let token = match self.tokens.find_token(secret).await {
                Err(LoginError::UnknownToken) if sent_to.is_none() => {
                    let account = Box::pin(self.service_account.login(secret)).await?;
                    event.concerns(&Login::service());
                    return Ok(self.accept_for_sync(account));
                }
                found => found?,
            };
            let grant = match token.grant {
                Grant::Tinode(grant) => grant,
                Grant::Device { account, .. } if sent_to.is_none() => {
                    event.concerns(&AccountKey::Id(account));
                    let account = self.seen(self.tokens.bearer(account, token.expires_at).await?);
                    event.concerns(&account.login);
                    let expires_at = token.expires_at.min(account.expires_at.unwrap_or(Timestamp::MAX));
                    // Tinode's own token outlasts a logout here, so it must not get a longer life than its default.
                    let expires_at =
                        (expires_at <= self.db.now().plus(self.tokens.usual_lifetime())).then_some(expires_at);
                    let level = Some(self.admission.level_of(&account).await?);
                    return Ok(Accepted { level, expires_at, ..account.into() });
                }
                Grant::Device { .. } | Grant::OpenId { .. } | Grant::Integration { .. } => {
                    return Err(LoginError::UnknownToken);
                }
            };
            let key = AccountKey::Uid(grant.uid);
            event.concerns(&key);
            if sent_to
                .is_some_and(|stated| grant.sent_to.is_none_or(|real| real.to_lowercase() != stated.to_lowercase()))
            {
                return Err(LoginError::UnknownToken);
            }
            let now = self.db.now();
            if token.expires_at <= now {
                return Err(LoginError::Expired);
            }
            let account = match self.db.account(&key).await? {
                Some(account) => Some(self.seen(self.admission.recheck(account).await?)),
                None => None,
            };
            let (mut expires_at, mut level) = (token.expires_at, grant.level);
            if let Some(account) = &account {
                if account.entry_ref().is_some() {
                    level = level.min(Some(account.level));
                }
                expires_at = expires_at.min(account.expires_at.unwrap_or(Timestamp::MAX));
            }
            Ok(Accepted {
                account,
                uid: Some(grant.uid),
                level,
                features: grant.features,
                photo: None,
                expires_at: Some(expires_at),
            })
        })
    }
}
