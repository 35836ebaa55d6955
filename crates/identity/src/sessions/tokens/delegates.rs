//! Tokens that tell a third party who someone is, and open nothing else: OpenID and integration tokens.

use std::time::Duration;

use super::Tokens;
use super::issue::Issued;
use super::session::Session;
use crate::LoginError;
use crate::accounts::editor::Proof;
use crate::audit::{Event, Source};
use crate::clients::error::ClientError;
use crate::model::{Account, Grant, Token, TokenSecret, UserId};
use crate::store::Change;

const OPENID_LIFETIME: Duration = Duration::from_hours(1);

impl Tokens {
    pub async fn issue_openid_token(&self, source: &Source, session: &Session) -> Result<Issued, ClientError> {
        let event = Event::begin(source, "token.issue", &session.account.login);
        let grant =
            |account: &Account| Ok((Grant::OpenId { account: account.id }, self.db.now().plus(OPENID_LIFETIME)));
        let issued = self.issue(&session.proof(), grant).await;
        event.finish(issued.map(|(_, issued)| issued).map_err(ClientError::from))
    }

    pub async fn openid_user(&self, secret: &TokenSecret) -> Result<UserId, LoginError> {
        Ok(self.user_id(&self.openid_account(secret).await?))
    }

    async fn openid_account(&self, secret: &TokenSecret) -> Result<Account, LoginError> {
        match self.find_token(secret).await? {
            Token { grant: Grant::OpenId { account }, expires_at, .. } => self.named_bearer(account, expires_at).await,
            _ => Err(LoginError::UnknownToken),
        }
    }

    /// Trades one of our own OpenID tokens for an integration token.
    pub async fn integration_token_for_own(&self, source: &Source, openid: &TokenSecret) -> Result<Issued, LoginError> {
        let mut event = Event::begin(source, "login", "");
        let work = async {
            let account = self.openid_account(openid).await?;
            event.concerns(&account.login);
            let grant = |account: &Account| {
                let user_id = self.user_id(account).to_string();
                Ok((Grant::Integration { user_id, account: Some(account.id) }, self.integration_expiry()))
            };
            let proof = Proof::token(account.id, Token::digest_of(&self.keys, openid.sha256()));
            Ok(self.issue(&proof, grant).await?.1)
        };
        let result = work.await;
        event.finish(result)
    }

    /// An integration token for the user whom `server_name` named when it was asked about an OpenID token.
    /// A server speaks only for its own users.
    pub async fn integration_token_for_stranger(
        &self,
        source: &Source,
        server_name: &str,
        answer: Result<UserId, LoginError>,
    ) -> Result<Issued, LoginError> {
        let mut event = Event::begin(source, "login", server_name);
        let work = async {
            let user = answer?;
            event.concerns(&user);
            if user.server_name() != server_name || server_name.eq_ignore_ascii_case(&self.server_name) {
                return Err(LoginError::Unvouched("the homeserver named a user of another server".to_owned()));
            }
            let grant = Grant::Integration { user_id: user.to_string(), account: None };
            Ok(self.issue_without_account(grant, self.integration_expiry()).await?)
        };
        let result = work.await;
        event.finish(result)
    }

    /// The Matrix id of an integration token's user.
    pub async fn integration_user(&self, secret: &TokenSecret) -> Result<String, LoginError> {
        let Token { grant: Grant::Integration { user_id, account }, expires_at, .. } = self.find_token(secret).await?
        else {
            return Err(LoginError::UnknownToken);
        };
        match account {
            // The present name, since the old one may be someone else's by now.
            Some(account) => Ok(self.user_id(&self.named_bearer(account, expires_at).await?).to_string()),
            None if expires_at <= self.db.now() => Err(LoginError::Expired),
            None => Ok(user_id),
        }
    }

    pub async fn end_integration_token(&self, source: &Source, secret: &TokenSecret) -> Result<(), LoginError> {
        let event = Event::begin(source, "token.revoke", &self.integration_user(secret).await?);
        let ended = self.db.commit(vec![Change::DeleteToken(Token::digest_of(&self.keys, secret.sha256()))]).await;
        event.finish(ended.map_err(LoginError::from))
    }

    fn integration_expiry(&self) -> crate::time::Timestamp {
        self.db.now().plus(self.settings.device_lifetime.0)
    }

    fn user_id(&self, account: &Account) -> UserId {
        UserId::of(&account.login, &self.server_name)
    }
}
