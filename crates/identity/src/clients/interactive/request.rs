//! What a client brings to a guarded request, and what it gets back.

use serde::{Deserialize, Serialize};

use super::operation::{Operation, Stage};
use crate::LoginError;
use crate::clients::error::ClientError;
use crate::logins::Identifier;
use crate::model::{Account, Login, Medium};
use crate::outgoing::Verification;
use crate::passwords::{Password, PasswordHash};
use crate::sessions::tokens::Session;
use crate::sign_ups::codes::AddressProof;

/// One try at a guarded request.
pub struct Attempt<'a> {
    /// Equal for two requests only if they are the same kind of request.
    pub route: String,
    pub operation: Operation,
    pub session: Option<&'a Session>,
    pub wishes: RequestOptions,
    pub new_password: Option<Password>,
    /// The challenge that an earlier try was given.
    pub challenge: Option<String>,
    pub answer: Option<Answer>,
}

impl Attempt<'_> {
    pub(super) fn continues_reset(&self) -> bool {
        self.operation == Operation::SetPassword && self.session.is_none() && self.challenge.is_some()
    }
}

/// What a request asks for beside its operation. A later try may leave out what an earlier one gave.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestOptions {
    /// Once given, it cannot change.
    pub login: Option<Login>,
    pub device_id: Option<String>,
    pub device_name: Option<String>,
    pub stays_signed_out: Option<bool>,
    pub ends_other_devices: Option<bool>,
}

/// Leave to carry the operation out, once.
#[derive(Debug)]
pub struct Permit {
    pub wishes: RequestOptions,
    pub password: Option<PasswordHash>,
    pub proof: Option<AddressProof>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Progress {
    pub challenge: String,
    pub flows: Vec<Vec<Stage>>,
    pub completed: Vec<Stage>,
    /// Why this try's answer did not count.
    pub failure: Option<StageFailure>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ChallengeError {
    #[error("more stages must be completed")]
    Pending(Box<Progress>),
    #[error("this session was opened for another request")]
    OtherRequest,
    #[error("that proves another user than the one who is signed in")]
    OtherUser,
    #[error("this server has no way to confirm that request")]
    NoFlow,
    #[error("the new password is missing")]
    NoPassword,
    #[error(transparent)]
    Client(ClientError),
}

impl<E: Into<ClientError>> From<E> for ChallengeError {
    fn from(error: E) -> Self {
        Self::Client(error.into())
    }
}

pub enum Answer {
    /// Without an identifier, for the user who is signed in.
    Password(Option<Identifier>, Password),
    Captcha(String),
    /// Asks whether the sign-in at the provider is done.
    Provider,
    Address(Medium, Verification),
    Dummy,
    /// For a stage that this server does not have.
    Unknown,
}

impl Answer {
    pub(super) fn stage(&self) -> Option<Stage> {
        match self {
            Self::Password(..) => Some(Stage::Password),
            Self::Captcha(_) => Some(Stage::Captcha),
            Self::Provider => Some(Stage::Provider),
            Self::Address(medium, _) => Some(Stage::Address(*medium)),
            Self::Dummy => Some(Stage::Dummy),
            Self::Unknown => None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StageFailure {
    NotOffered,
    /// Never throttling or an outage, which fail the whole request.
    Login(LoginError),
    WrongCaptcha,
    /// The person has not yet done their part.
    Unconfirmed,
    /// The verification is unknown, spent, has expired, or is for something else.
    WrongVerification,
}

/// What a page needs to know in order to ask for a stage.
#[derive(Debug)]
pub struct Prompt {
    /// Of a very long list of devices only the number is kept, so its ids are empty here.
    pub operation: Operation,
    pub account: Option<Account>,
    pub is_completed: bool,
    pub failure: Option<StageFailure>,
}
