//! The specification's error codes, and ours where it has none.

use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use chatauth_identity::store::Index;
use chatauth_identity::{
    AccountError, ClientError, LoginError, PolicyError, Refusal, RoomError, SessionId, Unavailable,
};
use serde_json::json;

use crate::body::BodyError;
use crate::public;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    status: StatusCode,
    code: &'static str,
    message: String,
    sign_in: Option<SessionId>,
    wait: Option<Duration>,
}

impl Error {
    fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), sign_in: None, wait: None }
    }

    pub fn bad(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, message)
    }

    pub fn missing(field: &str) -> Self {
        Self::bad("ERR_FIELD_MISSING", format!("{field} is required"))
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::bad("ERR_FIELD_INVALID", message)
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "ERR_FORBIDDEN", message)
    }

    pub fn bad_token() -> Self {
        Self::unauthorized("this needs a valid authenticatedUserToken")
    }

    pub fn of_token(error: &LoginError) -> Self {
        match error.refusal() {
            Refusal::Unavailable(cause) => cause.into(),
            _ => Self::bad_token(),
        }
    }

    pub fn unauthorized(message: &str) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "ERR_USER_UNAUTHORIZED", message)
    }

    pub fn authentication_failed(message: &str) -> Self {
        Self::new(StatusCode::FORBIDDEN, "ERR_USER_AUTHENTICATION_FAILED", message)
    }

    /// One answer for a wrong code and an address without an account.
    pub fn wrong_credentials() -> Self {
        Self::authentication_failed("the credentials do not match a valid user")
    }

    /// Names the login session to go on with.
    pub fn within(self, sign_in: SessionId) -> Self {
        Self { sign_in: Some(sign_in), ..self }
    }

    fn rate_limited(wait: Duration) -> Self {
        Self { wait: Some(wait), ..Self::new(StatusCode::TOO_MANY_REQUESTS, "ERR_RATE_LIMITED", "Too many requests") }
    }
}

impl ResponseError for Error {
    fn status_code(&self) -> StatusCode {
        self.status
    }

    fn error_response(&self) -> HttpResponse {
        let mut body = json!({ "errcode": self.code, "error": self.message, "err": self.message });
        if let Some(sign_in) = self.sign_in {
            body["sessionId"] = json!(sign_in);
        }
        match self.wait {
            Some(wait) => public::retry_after(body, wait),
            None => HttpResponse::build(self.status).json(body),
        }
    }
}

impl From<BodyError> for Error {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge => Self::new(StatusCode::PAYLOAD_TOO_LARGE, "ERR_TOO_LARGE", error.to_string()),
            BodyError::Incomplete => Self::bad("ERR_BAD_JSON", error.to_string()),
        }
    }
}

impl From<Unavailable> for Error {
    fn from(cause: Unavailable) -> Self {
        tracing::error!(cause = cause.to_string(), "cannot serve a client");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "ERR_UNAVAILABLE", "the service is not available; try again")
    }
}

impl From<LoginError> for Error {
    fn from(error: LoginError) -> Self {
        match error.refusal() {
            Refusal::Failed => Self::wrong_credentials(),
            Refusal::Denied | Refusal::Expired => Self::authentication_failed("this account may not sign in"),
            Refusal::SecondFactor => Self::new(
                StatusCode::UNAUTHORIZED,
                "ERR_SECOND_FACTOR_REQUIRED",
                "send token again, followed by a colon and the authenticator app's code",
            ),
            Refusal::Throttled(wait) => Self::rate_limited(wait),
            Refusal::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<PolicyError> for Error {
    fn from(error: PolicyError) -> Self {
        match error {
            PolicyError::Login(rule) => Self::bad("ERR_USERNAME_INVALID", format!("username must be {rule}")),
            PolicyError::ShortPassword(_) | PolicyError::LongPassword(_) | PolicyError::Directory(_) => {
                Self::bad("ERR_PASSWORD_INVALID", error.to_string())
            }
            PolicyError::Profile(rule) => Self::invalid(rule),
        }
    }
}

impl From<AccountError> for Error {
    fn from(error: AccountError) -> Self {
        match error {
            AccountError::Taken(Index::Address) => {
                Self::bad("ERR_ADDRESS_UNAVAILABLE", "address belongs to another account")
            }
            AccountError::Taken(_) => Self::bad("ERR_USERNAME_UNAVAILABLE", "username is taken"),
            AccountError::NotFound => Self::bad_token(),
            AccountError::AlreadyLinked | AccountError::DirectoryAccount | AccountError::NoLocalAccounts => {
                Self::forbidden(error.to_string())
            }
            AccountError::Policy(error) => error.into(),
            AccountError::Refused(error) => error.into(),
            AccountError::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        let message = error.to_string();
        match error {
            ClientError::WrongCode | ClientError::UnknownSession => {
                Self::bad("ERR_CODE_INVALID", "validationCode is wrong, spent, or not for this address and sessionId")
            }
            ClientError::ExpiredCode => Self::bad("ERR_CODE_EXPIRED", "validationCode has expired"),
            ClientError::TooManyAttempts => Self::bad("ERR_TOO_MANY_ATTEMPTS", message),
            ClientError::RateLimited(wait) => Self::rate_limited(wait),
            ClientError::UnknownProvider => {
                Self::bad("ERR_PROVIDER_UNKNOWN", "identity.uri is not that of a provider which this server accepts")
            }
            ClientError::ProviderRefused(_) | ClientError::UnknownSubject(_) => Self::wrong_credentials(),
            ClientError::RegistrationClosed => Self::new(StatusCode::FORBIDDEN, "ERR_REGISTRATION_CLOSED", message),
            ClientError::NotAllowed(rule) => Self::forbidden(rule),
            ClientError::NotConfigured(_) => Self::new(StatusCode::NOT_IMPLEMENTED, "ERR_NOT_CONFIGURED", message),
            ClientError::Undelivered(_) => {
                Self::new(StatusCode::BAD_GATEWAY, "ERR_DELIVERY_FAILED", "the code could not be sent to address")
            }
            ClientError::Login(error) => error.into(),
            ClientError::Account(error) => error.into(),
            ClientError::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<RoomError> for Error {
    fn from(error: RoomError) -> Self {
        match error {
            RoomError::Invalid(rule) => Self::invalid(rule),
            RoomError::UnknownInvitee(_) => Self::bad("ERR_INVITEE_UNKNOWN", error.to_string()),
            RoomError::Refused(reason) => Self::bad("ERR_ROOM_UNAVAILABLE", reason),
            RoomError::Client(ClientError::Login(error)) => Self::of_token(&error),
            RoomError::Client(error) => error.into(),
        }
    }
}
