//! Signing in without a password. A sign-in is opened first, and is spent by the login that completes it.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::accounts::editor::{AccountEditor, Proof, Terms};
use crate::admission::Admission;
use crate::audit::{Event, Source};
use crate::clients::error::ClientError;
use crate::logins::Logins;
use crate::logins::throttle::Throttle;
use crate::model::{Account, AccountKey, Address, Medium, TokenSecret, TotpCode};
use crate::sessions::tokens::Issued;
use crate::sign_ups::codes::Codes;
use crate::storage::db::Db;
use crate::storage::tickets::{Content, Held, SessionId, Tickets};
use crate::store::{Change, StoreError};
use crate::{AccountError, LoginError, Refusal};

pub(crate) const SIGN_IN_LIFETIME: Duration = Duration::from_mins(15);
const OPERATOR_TOKEN_LIFETIME: Duration = Duration::from_hours(1);

#[derive(Serialize, Deserialize)]
pub(crate) struct SignIn {
    /// Set once a person has confirmed an OIDC login for it.
    pub account: Option<Proof>,
}

#[derive(Serialize, Deserialize)]
struct OperatorToken(Proof);

impl Content for SignIn {
    const KIND: &str = "sign-in";
}

impl Content for OperatorToken {
    const KIND: &str = "operator token";
}

/// Sign-ins with a code or an operator's token, and those that wait for a provider.
pub struct SignIns {
    pub(crate) db: Db,
    pub(crate) tickets: Arc<Tickets>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) editor: Arc<AccountEditor>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) codes: Arc<Codes>,
    pub(crate) logins: Arc<Logins>,
}

impl SignIns {
    pub async fn open_sign_in(&self) -> Result<SessionId, ClientError> {
        let id = SessionId::generate()?;
        self.db.commit(vec![self.tickets.new_ticket(&id, &SignIn { account: None }, SIGN_IN_LIFETIME)?]).await?;
        Ok(id)
    }

    pub(crate) async fn open_sign_in_ticket(&self, id: SessionId) -> Result<Held<SignIn>, ClientError> {
        Some(self.tickets.ticket(&id).await?).filter(|held| held.content.is_some()).ok_or(ClientError::UnknownSession)
    }

    /// Logs in with a code that was sent to `address`, or a token that an operator issued for its account.
    /// With a second factor, `typed` ends in a colon and that code, as a password does.
    pub async fn login_with_code(
        &self,
        source: &Source,
        sign_in: SessionId,
        address: &Address,
        typed: &str,
    ) -> Result<Account, ClientError> {
        let mut event = Event::begin(source, "login", address);
        let work = async {
            let sign_in = self.open_sign_in_ticket(sign_in).await?;
            let (first, second) =
                typed.split_once(':').map_or((typed, None), |(first, second)| (first, TotpCode::parse(second)));
            let (account, spending) = if let Some(token) = TokenSecret::parse(first) {
                self.operator_token(&token, address).await?
            } else {
                let proof = self.codes.check_code(source, address, None, first).await?;
                (
                    self.db.account_with_address(address).await?.ok_or(LoginError::UnknownLogin)?,
                    self.codes.spending(&proof)?,
                )
            };
            event.concerns(&account.login);
            let account = self.logins.admit_without_password(source, account, second).await?;
            match self.db.commit(vec![spending, sign_in.removal()]).await {
                Err(StoreError::Stale) => Err(ClientError::UnknownSession),
                spent => Ok(spent.map(|()| account)?),
            }
        };
        let result = Box::pin(work).await;
        event.finish(result)
    }

    /// A token with which the account can sign in once, within an hour.
    pub async fn issue_operator_token(&self, source: &Source, key: &AccountKey) -> Result<Issued, AccountError> {
        let (secret, expires_at) = (TokenSecret::generate()?, self.db.now().plus(OPERATOR_TOKEN_LIFETIME));
        self.editor
            .audited_modify(source, "token.issue", key, Terms::NONE, |account| {
                account.usable(self.db.now())?;
                if account.addresses.is_empty() && account.email.is_none() {
                    return Err(crate::PolicyError::Profile(
                        "signing in with a token needs a mail address or phone number, and this account has none",
                    )
                    .into());
                }
                Ok(vec![self.tickets.new_ticket(
                    secret.expose(),
                    &OperatorToken(Proof::of(account)),
                    OPERATOR_TOKEN_LIFETIME,
                )?])
            })
            .await?;
        Ok(Issued { secret, expires_at })
    }

    async fn operator_token(&self, token: &TokenSecret, address: &Address) -> Result<(Account, Change), ClientError> {
        let held = self.tickets.ticket(token.expose()).await?;
        let Some(OperatorToken(proved)) = held.content else { return Err(ClientError::WrongCode) };
        let is_its = |account: &Account| {
            account.has_address(address)
                || account.email.as_ref().and_then(|email| Address::parse(Medium::Email, email)).as_ref()
                    == Some(address)
        };
        let account = self.still_proved(&proved).await?.filter(is_its).ok_or(ClientError::WrongCode)?;
        Ok((account, held.removal()))
    }

    /// `None` if a proof that has waited in a ticket was revoked meanwhile.
    async fn still_proved(&self, proof: &Proof) -> Result<Option<Account>, ClientError> {
        match self.editor.proved_account(proof).await {
            Err(error) if !matches!(error.refusal(), Refusal::Unavailable(_)) => Ok(None),
            account => Ok(Some(account?)),
        }
    }

    /// The account whose OIDC login completed this sign-in, which spends it. `None` while that is pending.
    pub async fn collect_sign_in(&self, id: SessionId) -> Result<Option<Account>, ClientError> {
        self.tickets
            .settle(&id, async |held: Held<SignIn>| match held.content {
                None => Err(ClientError::UnknownSession),
                Some(SignIn { account: None }) => Ok((Vec::new(), None)),
                Some(SignIn { account: Some(proved) }) => {
                    let account = self.db.account(&proved.key()).await?.ok_or(LoginError::UnknownToken)?;
                    let account = self.admission.recheck(account).await?;
                    self.still_proved(&proved).await?.ok_or(ClientError::UnknownSession)?;
                    Ok((vec![held.removal()], Some(account)))
                }
            })
            .await
    }

    /// Like [`Self::open_sign_in`], within the quota of the caller's network address.
    pub async fn open_sign_in_from(&self, source: &Source) -> Result<SessionId, ClientError> {
        self.throttle.count_for_address::<SignIn>(source, SIGN_IN_LIFETIME).await?;
        self.open_sign_in().await
    }
}
