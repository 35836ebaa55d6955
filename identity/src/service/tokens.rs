//! Issuing tokens, and logging in with them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Accepted, Identity};
use crate::audit::{Event, Source};
use crate::model::{AccountKey, Grant, TinodeGrant, Token, TokenSecret};
use crate::time::{Span, Timestamp};
use crate::{AccountError, LoginError};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenSettings {
    /// How long a token from Tinode's `gen` lasts when Tinode names no lifetime.
    pub lifetime: Span,
    /// The same for a token that may only reset a password.
    pub reset_lifetime: Span,
    /// How long a chat client stays signed in.
    pub device_lifetime: Span,
}

impl Default for TokenSettings {
    fn default() -> Self {
        Self {
            lifetime: Span::seconds(14 * 24 * 3600),
            reset_lifetime: Span::seconds(15 * 60),
            device_lifetime: Span::seconds(90 * 24 * 3600),
        }
    }
}

#[derive(Debug)]
pub struct Issued {
    pub secret: TokenSecret,
    pub expires_at: Timestamp,
}

impl Identity {
    /// Issues a token for a Tinode user, who need not have an account here.
    pub async fn issue_tinode_token(
        &self,
        source: &Source,
        grant: TinodeGrant,
        lifetime: Option<Duration>,
    ) -> Result<Issued, AccountError> {
        let key = AccountKey::Uid(grant.uid);
        let event = Event::begin(source, "token.issue", &key);
        let work = async {
            let account = self.store.account(&key).await?;
            self.check_allowed(account.as_ref(), |directory| directory.allow_tokens)?;
            match &account {
                Some(account) => self.vouch(account).await.map(drop)?,
                None => self.check_local_accounts()?,
            }
            let settings = &self.settings.tokens;
            let usual = if grant.features.no_login { settings.reset_lifetime } else { settings.lifetime };
            self.issue(Grant::Tinode(grant), lifetime.unwrap_or(usual.0)).await
        };
        event.finish(work.await)
    }

    pub(super) async fn issue(&self, grant: Grant, lifetime: Duration) -> Result<Issued, AccountError> {
        let (secret, expires_at) = (TokenSecret::generate()?, self.now().plus(lifetime));
        self.store.commit(vec![Token::new(&self.keys, secret.sha256(), grant, expires_at)?.into()]).await?;
        Ok(Issued { secret, expires_at })
    }

    pub(super) async fn find_token(&self, secret: &TokenSecret) -> Result<Token, LoginError> {
        self.store.token(&Token::digest_of(&self.keys, secret.sha256())).await?.ok_or(LoginError::UnknownToken)
    }

    pub(super) async fn prove_token(
        &self,
        event: &mut Event<'_>,
        secret: &TokenSecret,
        sent_to: Option<&str>,
    ) -> Result<Accepted, LoginError> {
        let token = self.find_token(secret).await?;
        let grant = match token.grant {
            Grant::Tinode(grant) => grant,
            Grant::Device { account, .. } if sent_to.is_none() => {
                event.concerns(&AccountKey::Id(account));
                let account = self.bearer(account, token.expires_at).await?;
                event.concerns(&account.login);
                let expires_at = token.expires_at.min(account.expires_at.unwrap_or(Timestamp::MAX));
                // Tinode's own token outlasts a logout here, so it must not get a longer life than its default.
                let expires_at = (expires_at <= self.now().plus(self.settings.tokens.lifetime.0)).then_some(expires_at);
                return Ok(Accepted { expires_at, ..account.into() });
            }
            Grant::Device { .. } | Grant::OpenId { .. } | Grant::Integration { .. } => {
                return Err(LoginError::UnknownToken);
            }
        };
        let key = AccountKey::Uid(grant.uid);
        event.concerns(&key);
        if sent_to.is_some_and(|claimed| grant.sent_to.is_none_or(|real| real.to_lowercase() != claimed.to_lowercase()))
        {
            return Err(LoginError::UnknownToken);
        }
        let now = self.now();
        if token.expires_at <= now {
            return Err(LoginError::Expired);
        }
        let account = self.store.account(&key).await?;
        let (mut expires_at, mut level) = (token.expires_at, grant.level);
        if let Some(account) = &account {
            let present_level = self.vouch(account).await?;
            if account.link().is_some() {
                level = level.min(Some(present_level));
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
    }
}
