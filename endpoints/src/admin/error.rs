use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use chatauth_identity::{AccountError, PolicyError, Unavailable};
use serde::{Deserialize, Serialize};

/// The body of every failed admin request.
#[derive(Debug, Serialize, Deserialize)]
pub struct ErrorBody {
    /// A fixed word for programs.
    pub error: String,
    /// A sentence for people.
    pub message: String,
}

#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("{0}")]
    BadRequest(String),
    #[error(transparent)]
    Account(#[from] AccountError),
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
    fn kind(&self) -> (StatusCode, &'static str) {
        match self {
            Self::BadRequest(_) => (StatusCode::BAD_REQUEST, "bad_request"),
            Self::Account(error) => match error {
                AccountError::NotFound => (StatusCode::NOT_FOUND, "not_found"),
                AccountError::Taken(_)
                | AccountError::DirectoryAccount
                | AccountError::NoLocalAccounts
                | AccountError::AlreadyLinked
                | AccountError::Refused(_) => (StatusCode::CONFLICT, "conflict"),
                AccountError::Policy(_) => (StatusCode::BAD_REQUEST, "policy"),
                AccountError::Unavailable(_) => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            },
        }
    }
}

impl ResponseError for AdminError {
    fn status_code(&self) -> StatusCode {
        self.kind().0
    }

    fn error_response(&self) -> HttpResponse {
        let (status, word) = self.kind();
        HttpResponse::build(status).json(ErrorBody { error: word.to_owned(), message: self.to_string() })
    }
}
