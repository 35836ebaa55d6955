//! The status and `errcode` of everything that can go wrong.

use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::store::Index;
use chatauth_identity::{AccountError, ClientError, LoginError, PolicyError, Refusal, Unavailable};
use serde_json::{Value, json};

use crate::body::BodyError;
use crate::public;

#[derive(Debug)]
pub enum Failure {
    Refused(StatusCode, Value),
    Limited(Duration),
}

impl Failure {
    pub fn new(status: StatusCode, errcode: &str, error: impl Into<String>) -> Self {
        Self::Refused(status, json!({ "errcode": errcode, "error": error.into() }))
    }

    pub fn bad(errcode: &str, error: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, errcode, error)
    }

    pub fn invalid(error: impl Into<String>) -> Self {
        Self::bad("M_INVALID_PARAM", error)
    }

    pub fn missing(key: &str) -> Self {
        Self::bad("M_MISSING_PARAM", format!("{key} is missing"))
    }

    pub fn forbidden(error: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "M_FORBIDDEN", error)
    }

    pub fn not_found(error: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, "M_NOT_FOUND", error)
    }

    pub fn missing_token() -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "M_MISSING_TOKEN", "This needs an access token")
    }

    pub fn of_token(error: &LoginError) -> Self {
        match error.refusal() {
            Refusal::Unavailable(cause) => cause.into(),
            refusal => {
                // After a soft logout a client keeps its keys, and logs in again as the same device.
                let is_soft = refusal == Refusal::Expired;
                let error = "The token is unknown, was revoked or has expired";
                let body = json!({ "errcode": "M_UNKNOWN_TOKEN", "error": error, "soft_logout": is_soft });
                Self::Refused(StatusCode::UNAUTHORIZED, body)
            }
        }
    }

    /// The status and the sentence, for a page or a challenge.
    pub fn explain(&self) -> (StatusCode, String) {
        match self {
            Self::Refused(status, body) => (*status, body["error"].as_str().unwrap_or_default().to_owned()),
            Self::Limited(wait) => {
                (StatusCode::TOO_MANY_REQUESTS, format!("Too many tries; wait {} seconds", wait.as_secs() + 1))
            }
        }
    }

    pub fn respond(self, request: &HttpRequest) -> HttpResponse {
        match self {
            Self::Refused(status, body) => HttpResponse::build(status).json(body),
            Self::Limited(wait) => public::rate_limited(request, wait),
        }
    }
}

/// One of the core's messages, as the start of a sentence.
pub fn sentence(error: &impl ToString) -> String {
    let mut text = error.to_string();
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}

impl From<Unavailable> for Failure {
    fn from(cause: Unavailable) -> Self {
        tracing::error!(cause = cause.to_string(), "a Matrix request was not served");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "M_UNKNOWN", "The server cannot do this now; try again later")
    }
}

impl From<BodyError> for Failure {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge => Self::new(StatusCode::PAYLOAD_TOO_LARGE, "M_TOO_LARGE", sentence(&error)),
            BodyError::Incomplete => Self::bad("M_NOT_JSON", sentence(&error)),
        }
    }
}

impl From<LoginError> for Failure {
    fn from(error: LoginError) -> Self {
        match error.refusal() {
            Refusal::Failed => Self::forbidden("Wrong user or password"),
            Refusal::Denied if error == LoginError::Deactivated => {
                Self::new(StatusCode::FORBIDDEN, "M_USER_DEACTIVATED", sentence(&error))
            }
            Refusal::Denied => Self::forbidden("This account may not log in"),
            Refusal::Expired => Self::forbidden("The account or its password has expired"),
            Refusal::SecondFactor => Self::forbidden("Add a colon and your authenticator's code to the password"),
            Refusal::Throttled(wait) => Self::Limited(wait),
            Refusal::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<PolicyError> for Failure {
    fn from(error: PolicyError) -> Self {
        let errcode = match error {
            PolicyError::Login(_) => "M_INVALID_USERNAME",
            PolicyError::ShortPassword(_) | PolicyError::Directory(_) => "M_WEAK_PASSWORD",
            PolicyError::LongPassword(_) | PolicyError::Profile(_) => "M_INVALID_PARAM",
        };
        Self::bad(errcode, sentence(&error))
    }
}

impl From<AccountError> for Failure {
    fn from(error: AccountError) -> Self {
        match error {
            AccountError::NotFound => Self::not_found("No such account"),
            AccountError::Taken(Index::Address) => Self::bad("M_THREEPID_IN_USE", sentence(&error)),
            AccountError::Taken(Index::Ticket) => ClientError::WrongCode.into(),
            AccountError::Taken(_) => Self::bad("M_USER_IN_USE", "That user name is taken"),
            AccountError::AlreadyLinked | AccountError::DirectoryAccount => Self::forbidden(sentence(&error)),
            AccountError::NoLocalAccounts => Self::forbidden("This server has only its directory's accounts"),
            AccountError::Policy(error) => error.into(),
            AccountError::Refused(error) => error.into(),
            AccountError::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::WrongCode | ClientError::ExpiredCode => Self::new(
                StatusCode::FORBIDDEN,
                "M_THREEPID_AUTH_FAILED",
                "The address is not confirmed, or its code is wrong, spent or has expired",
            ),
            ClientError::TooManyAttempts => {
                Self::new(StatusCode::TOO_MANY_REQUESTS, "M_LIMIT_EXCEEDED", sentence(&error))
            }
            ClientError::RateLimited(wait) => Self::Limited(wait),
            ClientError::UnknownSession => Self::bad("M_UNKNOWN", sentence(&error)),
            ClientError::UnknownProvider => Self::invalid(sentence(&error)),
            ClientError::ProviderRefused(_) | ClientError::UnknownSubject(_) => Self::forbidden("The sign-in failed"),
            ClientError::RegistrationClosed | ClientError::NotAllowed(_) => Self::forbidden(sentence(&error)),
            ClientError::NotConfigured(_) => {
                Self::bad("M_THREEPID_MEDIUM_NOT_SUPPORTED", "This server cannot send codes to that kind of address")
            }
            ClientError::Login(error) => error.into(),
            ClientError::Account(error) => error.into(),
            ClientError::Undelivered(cause) | ClientError::Unavailable(cause) => cause.into(),
        }
    }
}
