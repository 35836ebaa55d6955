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
use crate::addresses::Addresses;
use crate::admission::Admission;
use crate::codes::Codes;
use crate::db::Db;
use crate::editor::AccountEditor;
use crate::logins::Logins;
use crate::oidc::Oidc;
use crate::outgoing::Captcha;
use crate::passwords::Passwords;
use crate::sign_ins::SignIns;
use crate::sign_ups::SignUps;
use crate::throttle::Throttle;
use crate::tickets::Tickets;
use crate::tokens::Tokens;

pub use operation::{Operation, Stage};
pub use request::{Answer, Attempt, ChallengeError, Permit, Progress, Prompt, RequestOptions, StageFailure};

pub struct Interactive {
    db: Db,
    tickets: Arc<Tickets>,
    throttle: Arc<Throttle>,
    editor: Arc<AccountEditor>,
    admission: Arc<Admission>,
    tokens: Arc<Tokens>,
    codes: Arc<Codes>,
    accounts: Arc<Accounts>,
    sign_ups: Arc<SignUps>,
    addresses: Arc<Addresses>,
    logins: Arc<Logins>,
    sign_ins: Arc<SignIns>,
    oidc: Arc<Oidc>,
    passwords: Arc<Passwords>,
    captcha: Option<Captcha>,
}

impl Interactive {
    #[expect(clippy::too_many_arguments, reason = "they are all that this area may touch")]
    pub(crate) fn new(
        db: &Db,
        tickets: &Arc<Tickets>,
        throttle: &Arc<Throttle>,
        editor: &Arc<AccountEditor>,
        admission: &Arc<Admission>,
        tokens: &Arc<Tokens>,
        codes: &Arc<Codes>,
        accounts: &Arc<Accounts>,
        sign_ups: &Arc<SignUps>,
        addresses: &Arc<Addresses>,
        logins: &Arc<Logins>,
        sign_ins: &Arc<SignIns>,
        oidc: &Arc<Oidc>,
        passwords: &Arc<Passwords>,
        captcha: Option<Captcha>,
    ) -> Self {
        Self {
            db: db.clone(),
            tickets: tickets.clone(),
            throttle: throttle.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            tokens: tokens.clone(),
            codes: codes.clone(),
            accounts: accounts.clone(),
            sign_ups: sign_ups.clone(),
            addresses: addresses.clone(),
            logins: logins.clone(),
            sign_ins: sign_ins.clone(),
            oidc: oidc.clone(),
            passwords: passwords.clone(),
            captcha,
        }
    }
}
