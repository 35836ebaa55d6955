use std::time::Duration;

use crate::audit::Failure;
use crate::outgoing::ProviderError;
use crate::store::{Index, StoreError};
use crate::{AccountError, LoginError, PolicyError, Unavailable};

/// Why a client's request was not carried out.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ClientError {
    #[error("the code is wrong, spent, or not for this address")]
    WrongCode,
    #[error("the code has expired")]
    ExpiredCode,
    #[error("too many codes were asked for with this client secret")]
    TooManyAttempts,
    #[error("too many requests; try again in {} s", .0.as_secs() + 1)]
    RateLimited(Duration),
    #[error("the session is unknown, spent or has expired")]
    UnknownSession,
    #[error("no configured OIDC provider matches")]
    UnknownProvider,
    /// Tell the person only that the sign-in failed.
    #[error("{0}")]
    ProviderRefused(String),
    /// With the subject, which an operator needs in order to connect it.
    #[error("no account is connected to the subject {0}")]
    UnknownSubject(String),
    #[error("this server lets nobody sign up")]
    RegistrationClosed,
    /// A request that this account, or this kind of account, may not make.
    #[error("{0}")]
    NotAllowed(&'static str),
    #[error("this needs the setting {0}")]
    NotConfigured(&'static str),
    #[error("the message could not be delivered: {0}")]
    Undelivered(Unavailable),
    #[error(transparent)]
    Login(LoginError),
    /// Never a refused login or an outage.
    #[error(transparent)]
    Account(AccountError),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl Failure for ClientError {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Undelivered(_))
    }
}

impl From<LoginError> for ClientError {
    fn from(error: LoginError) -> Self {
        AccountError::from(error).into()
    }
}

impl From<AccountError> for ClientError {
    fn from(error: AccountError) -> Self {
        match error {
            // The mark that spends a proof was there already.
            AccountError::Taken(Index::Ticket) => Self::WrongCode,
            AccountError::Refused(refusal) => Self::Login(refusal),
            AccountError::Unavailable(cause) => Self::Unavailable(cause),
            other => Self::Account(other),
        }
    }
}

impl From<StoreError> for ClientError {
    fn from(error: StoreError) -> Self {
        AccountError::from(error).into()
    }
}

impl From<PolicyError> for ClientError {
    fn from(error: PolicyError) -> Self {
        Self::Account(error.into())
    }
}

impl From<ProviderError> for ClientError {
    fn from(error: ProviderError) -> Self {
        match error {
            ProviderError::Refused(reason) => Self::ProviderRefused(reason),
            ProviderError::Unavailable(cause) => Self::Unavailable(cause),
        }
    }
}
