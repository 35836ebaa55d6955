use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use chatauth_identity::{AccountError, GroupError, PolicyError, Unavailable};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub type Outcome<T = HttpResponse> = Result<T, AdminError>;

/// The body of every failed admin request.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "AdminError", deny_unknown_fields)]
pub struct ErrorBody {
    /// A fixed word for programs.
    #[schemars(extend("enum" = Failure::ALL.map(Failure::word)))]
    pub error: String,
    /// A sentence for people.
    pub message: String,
}

/// The kinds of failure that a caller can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    BadRequest,
    Policy,
    NotFound,
    Conflict,
    Unavailable,
}

impl Failure {
    const ALL: [Self; 5] = [Self::BadRequest, Self::Policy, Self::NotFound, Self::Conflict, Self::Unavailable];

    pub fn status(self) -> StatusCode {
        match self {
            Self::BadRequest | Self::Policy => StatusCode::BAD_REQUEST,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Conflict => StatusCode::CONFLICT,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::BadRequest => "bad_request",
            Self::Policy => "policy",
            Self::NotFound => "not_found",
            Self::Conflict => "conflict",
            Self::Unavailable => "unavailable",
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::BadRequest => "the path, query or body is malformed",
            Self::Policy => "the rules refuse a value",
            Self::NotFound => "what the path names does not exist",
            Self::Conflict => "a name is taken, or a directory decides this",
            Self::Unavailable => "the store or a directory is unavailable",
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("{0}")]
    BadRequest(String),
    #[error(transparent)]
    Account(#[from] AccountError),
    #[error(transparent)]
    Group(GroupError),
}

impl From<GroupError> for AdminError {
    fn from(error: GroupError) -> Self {
        match error {
            GroupError::Account(error) => Self::Account(error),
            error => Self::Group(error),
        }
    }
}

impl From<Unavailable> for AdminError {
    fn from(cause: Unavailable) -> Self {
        Self::Account(cause.into())
    }
}

impl From<PolicyError> for AdminError {
    fn from(error: PolicyError) -> Self {
        Self::Account(error.into())
    }
}

impl AdminError {
    pub fn bad_request(cause: impl std::fmt::Display) -> Self {
        Self::BadRequest(cause.to_string())
    }

    fn failure(&self) -> Failure {
        match self {
            Self::BadRequest(_) => Failure::BadRequest,
            Self::Group(GroupError::Exists(_)) => Failure::Conflict,
            Self::Group(_) => Failure::NotFound,
            Self::Account(error) => match error {
                AccountError::NotFound => Failure::NotFound,
                AccountError::Taken(_)
                | AccountError::DirectoryAccount
                | AccountError::NoLocalAccounts
                | AccountError::AlreadyLinked
                | AccountError::Refused(_) => Failure::Conflict,
                AccountError::Policy(_) => Failure::Policy,
                AccountError::Unavailable(_) => Failure::Unavailable,
            },
        }
    }
}

impl ResponseError for AdminError {
    fn status_code(&self) -> StatusCode {
        self.failure().status()
    }

    fn error_response(&self) -> HttpResponse {
        let failure = self.failure();
        HttpResponse::build(failure.status())
            .json(ErrorBody { error: failure.word().to_owned(), message: self.to_string() })
    }
}
