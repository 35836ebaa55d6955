//! Issuing tokens, and logging in with them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Tokens;
use crate::accounts::editor::Proof;
use crate::audit::{Event, Source};
use crate::model::{Account, AccountKey, Grant, Holder, TinodeGrant, Token, TokenSecret};
use crate::storage::db::{MOST_LISTED, OnTaken, saving};
use crate::store::Change;
use crate::time::{Span, Timestamp};
use crate::{AccountError, LoginError, Unavailable};

/// Of an account's devices, and of the tokens that someone has given to third parties. One more ends the oldest.
const MOST_TOKENS: usize = 100;
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenSettings {
    /// How long a token lasts that Tinode asks for with its `gen` request, unless Tinode names a lifetime.
    pub lifetime: Span,
    /// Replaces `lifetime` for a token that can only reset a password.
    pub reset_lifetime: Span,
    /// How long a chat client stays signed in after it signs in on the public listener.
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

/// Lets the tokens of one account be issued in turn. Each saves the account, so a crowd of them would keep
/// overtaking each other, and the revocation that must not wait.
pub(crate) struct Turns(Vec<tokio::sync::Mutex<()>>);

impl Default for Turns {
    fn default() -> Self {
        Self((0..=u8::MAX).map(|_| tokio::sync::Mutex::default()).collect())
    }
}

impl Tokens {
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
            let account = self.db.account(&key).await?;
            self.admission.check_allowed(account.as_ref(), |directory| directory.allow_tokens)?;
            let settings = &self.settings;
            let usual = if grant.features.no_login { settings.reset_lifetime } else { settings.lifetime };
            let (uid, expires_at) = (grant.uid, self.db.now().plus(lifetime.unwrap_or(usual.0)));
            let Some(account) = account else {
                self.admission.check_local_accounts()?;
                return self.issue_without_account(Grant::Tinode(grant), expires_at).await;
            };
            let proof = Proof::callers_word(self.admission.recheck(account).await?.id);
            let grant = |account: &Account| match account.uid {
                Some(linked) if linked == uid => Ok((Grant::Tinode(grant.clone()), expires_at)),
                _ => Err(AccountError::NotFound),
            };
            Ok(self.issue(&proof, grant).await?.1)
        };
        event.finish(work.await)
    }

    /// The one way to give an existing account a token. It is committed only if `proof` still stands.
    pub(super) async fn issue(
        &self,
        proof: &Proof,
        grant: impl Fn(&Account) -> Result<(Grant, Timestamp), AccountError>,
    ) -> Result<(Account, Issued), AccountError> {
        let _turn = self.turns.0[usize::from(proof.account.0.as_bytes()[15])].lock().await;
        self.db
            .commit_planned(OnTaken::Fail, || async {
                let account = self.editor.proved_account(proof).await?;
                let (grant, expires_at) = grant(&account)?;
                let (changes, issued) = self.mint(grant, expires_at).await?;
                let (changes, account) = saving(account, changes);
                Ok((changes, (account, issued)))
            })
            .await
    }

    /// For someone who has no account here, and so nothing that could change.
    pub(super) async fn issue_without_account(
        &self,
        grant: Grant,
        expires_at: Timestamp,
    ) -> Result<Issued, AccountError> {
        let (changes, issued) = self.mint(grant, expires_at).await?;
        self.db.commit(changes).await?;
        Ok(issued)
    }

    /// A new token, with the changes that store it and end those that it replaces.
    pub(super) async fn mint(&self, grant: Grant, expires_at: Timestamp) -> Result<(Vec<Change>, Issued), Unavailable> {
        let secret = TokenSecret::generate()?;
        let mut token = Token::new(&self.keys, secret.sha256(), grant, expires_at)?;
        let mut others = match token.holder() {
            // Only a chat server asks for these.
            Holder::Uid(_) => Vec::new(),
            holder => self.db.tokens(&holder, MOST_LISTED).await?,
        };
        let mut ended = Vec::new();
        if let Grant::Device { device, .. } = &mut token.grant {
            for other in others.extract_if(.., |other| other.device().is_some_and(|other| other.id == device.id)) {
                let name =
                    other.device().filter(|_| self.db.now() < other.expires_at).and_then(|other| other.name.clone());
                device.name = name.or(device.name.take());
                ended.push(other);
            }
        }
        // Each kind has its own share, so that a flood of short-lived tokens ends no lasting one.
        others.retain(|other| std::mem::discriminant(&other.grant) == std::mem::discriminant(&token.grant));
        others.sort_by_key(|other| (other.device().map(|device| device.signed_in_at), other.expires_at));
        ended.extend(others.drain(..others.len().saturating_sub(MOST_TOKENS - 1)));
        let changes = ended.iter().map(|token| Change::DeleteToken(token.digest)).chain([token.into()]).collect();
        Ok((changes, Issued { secret, expires_at }))
    }

    pub(crate) async fn find_token(&self, secret: &TokenSecret) -> Result<Token, LoginError> {
        self.db.token(&Token::digest_of(&self.keys, secret.sha256())).await?.ok_or(LoginError::UnknownToken)
    }

    pub(crate) fn usual_lifetime(&self) -> Duration {
        self.settings.lifetime.0
    }
}
