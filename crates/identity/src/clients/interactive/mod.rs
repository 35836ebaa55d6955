//! Interactive authentication: a request is challenged until its client has completed the stages of one flow.

mod challenge;
mod flows;
mod open;
mod operation;
mod password;
mod register;
mod request;
mod stages;
mod state;
mod target;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::accounts::Accounts;
use crate::accounts::editor::AccountEditor;
use crate::admission::Admission;
use crate::clients::oidc::Oidc;
use crate::logins::Logins;
use crate::logins::passwordless::SignIns;
use crate::logins::throttle::Throttle;
use crate::outgoing::Captcha;
use crate::passwords::Passwords;
use crate::sessions::tokens::Tokens;
use crate::sign_ups::SignUps;
use crate::sign_ups::addresses::Addresses;
use crate::sign_ups::codes::Codes;
use crate::storage::db::Db;
use crate::storage::tickets::Tickets;

pub use operation::{Operation, Stage};
pub use request::{Answer, Attempt, ChallengeError, Permit, Progress, Prompt, RequestOptions, StageFailure};

pub struct Interactive {
    pub(crate) db: Db,
    pub(crate) tickets: Arc<Tickets>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) editor: Arc<AccountEditor>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) tokens: Arc<Tokens>,
    pub(crate) codes: Arc<Codes>,
    pub(crate) accounts: Arc<Accounts>,
    pub(crate) sign_ups: Arc<SignUps>,
    pub(crate) addresses: Arc<Addresses>,
    pub(crate) logins: Arc<Logins>,
    pub(crate) sign_ins: Arc<SignIns>,
    pub(crate) oidc: Arc<Oidc>,
    pub(crate) passwords: Arc<Passwords>,
    pub(crate) captcha: Option<Captcha>,
}
