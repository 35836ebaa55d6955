//! Why a request gets another page than it asked for, in words for the person who made it.

use std::fmt;
use std::time::Duration;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use askama::Template;
use chatauth_identity::{
    AccountError, ClientError, ConsumerError, GroupError, LoginError, PolicyError, Refusal, Unavailable,
};

use super::html::{redirect, render};
use super::moment::in_words;
use crate::paths;

pub(crate) type Outcome<T = HttpResponse> = Result<T, Problem>;

#[derive(Debug, Template)]
#[template(path = "problem.html")]
pub(crate) struct Explanation {
    pub status: StatusCode,
    title: &'static str,
    pub text: String,
    /// The label and the URL of the way on.
    link: (&'static str, String),
    retry_after: Option<Duration>,
}

#[derive(Debug)]
pub(crate) struct Problem(pub(super) Box<Explanation>);

impl Problem {
    pub fn new(status: StatusCode, title: &'static str, text: impl Into<String>) -> Self {
        let link = ("Go to your account", paths::ACCOUNT.to_owned());
        Self(Box::new(Explanation { status, title, text: text.into(), link, retry_after: None }))
    }

    pub fn leading_to(mut self, label: &'static str, url: impl Into<String>) -> Self {
        self.0.link = (label, url.into());
        self
    }

    /// Another page must come first.
    pub fn detour(location: impl Into<String>) -> Self {
        Self::new(StatusCode::SEE_OTHER, "", "").leading_to("", location)
    }

    /// What was typed is at fault. A form shows this beside the field.
    pub fn invalid(text: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "That did not work", text)
    }

    pub fn forbidden(text: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "That is not allowed", text)
    }

    pub fn not_found() -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            "There is no such page",
            "Check the address, or start again from your account.",
        )
    }

    pub fn too_many(wait: Duration) -> Self {
        let wait = Duration::from_secs(wait.as_secs() + 1);
        let text = format!("There were too many attempts. Try again in {}.", in_words(wait));
        let mut problem = Self::new(StatusCode::TOO_MANY_REQUESTS, "Please wait", text);
        problem.0.retry_after = Some(wait);
        problem
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        self.0.status
    }

    fn error_response(&self) -> HttpResponse {
        if self.0.status.is_redirection() {
            return redirect(&self.0.link.1);
        }
        let mut response = render(self.0.status, &*self.0);
        if let Some(wait) = self.0.retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, wait.as_secs().into());
        }
        response
    }
}

/// The core's messages begin in lower case and end without a full stop.
pub(crate) fn sentence(message: &impl fmt::Display) -> String {
    let message = message.to_string();
    let mut letters = message.trim_end_matches(['.', '!', ' ']).chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

impl From<Unavailable> for Problem {
    fn from(cause: Unavailable) -> Self {
        tracing::error!(cause = cause.to_string(), "a page met an outage");
        let text = "A service that this page needs is not answering. Try again in a moment.";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "Something is down", text)
    }
}

impl From<LoginError> for Problem {
    fn from(error: LoginError) -> Self {
        match error.refusal() {
            Refusal::Failed if error == LoginError::WrongCode => {
                Self::invalid("That code is wrong. Type the one that your app shows now.")
            }
            Refusal::Failed if error == LoginError::SpentCode => {
                Self::invalid("That code was used before. Wait for the next one.")
            }
            Refusal::Failed => Self::invalid("The login or the password is wrong."),
            Refusal::SecondFactor => Self::invalid("Type the code that your app shows."),
            Refusal::Denied => Self::forbidden("This account may not sign in. Ask your administrator."),
            Refusal::Expired if error.wants_new_password() => {
                Self::forbidden("Your password must be changed, and that cannot be done here. Ask your administrator.")
            }
            Refusal::Expired => Self::forbidden("This account has expired. Ask your administrator."),
            Refusal::Throttled(wait) => Self::too_many(wait),
            Refusal::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<PolicyError> for Problem {
    fn from(error: PolicyError) -> Self {
        Self::invalid(sentence(&error))
    }
}

impl From<ConsumerError> for Problem {
    fn from(error: ConsumerError) -> Self {
        match error {
            ConsumerError::NotFound => {
                Self::new(StatusCode::NOT_FOUND, "There is no such consumer", "It may have been deleted.")
                    .leading_to("Go to the consumers", "/admin/consumers")
            }
            ConsumerError::Policy(error) => error.into(),
            ConsumerError::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<GroupError> for Problem {
    fn from(error: GroupError) -> Self {
        match error {
            GroupError::Account(error) => error.into(),
            other => Self::invalid(sentence(&other)),
        }
    }
}

impl From<AccountError> for Problem {
    fn from(error: AccountError) -> Self {
        match error {
            AccountError::NotFound => {
                Self::new(StatusCode::NOT_FOUND, "There is no such account", "It may have been deleted.")
                    .leading_to("Go to the accounts", "/admin/accounts")
            }
            AccountError::Taken(_) | AccountError::AlreadyLinked | AccountError::Policy(_) => {
                Self::invalid(sentence(&error))
            }
            AccountError::DirectoryAccount | AccountError::NoLocalAccounts => Self::forbidden(sentence(&error)),
            AccountError::Refused(refusal) => refusal.into(),
            AccountError::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<ClientError> for Problem {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::WrongCode | ClientError::ExpiredCode | ClientError::TooManyAttempts => {
                Self::invalid(sentence(&error))
            }
            ClientError::RateLimited(wait) => Self::too_many(wait),
            ClientError::UnknownSession => {
                Self::new(StatusCode::GONE, "That step has expired", "It took too long, or was done already.")
                    .leading_to("Sign in", paths::LOGIN)
            }
            ClientError::UnknownProvider | ClientError::ProviderRefused(_) | ClientError::UnknownSubject(_) => {
                Self::forbidden("The sign-in failed.")
            }
            ClientError::RegistrationClosed | ClientError::NotAllowed(_) | ClientError::NotConfigured(_) => {
                Self::forbidden(sentence(&error))
            }
            ClientError::Login(refusal) => refusal.into(),
            ClientError::Account(error) => error.into(),
            ClientError::Undelivered(cause) | ClientError::Unavailable(cause) => cause.into(),
        }
    }
}
