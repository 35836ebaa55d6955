//! `/v1/invitations`: guests, who choose their own password.

use actix_web::http::Method;
use chatauth_identity::model::GroupName;
use chatauth_identity::time::Timestamp;
use chatauth_identity::web::{Guest, Invitation, Mailed};
use chatauth_identity::{AccountError, PolicyError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::console::web;
use super::endpoint::Endpoint;
use super::error::{AdminError, Failure, Outcome};
use super::request::Admin;
use super::view::AccountView;
use super::wire::{Created, Json, answer};
use crate::body::within_deadline;
use crate::route::{Access, Route};

pub fn routes() -> Vec<Route> {
    let summary = "Make an account without a password, and a link with which its owner sets one";
    let invite_guest = Endpoint::new(Method::POST, "/v1/invitations", "inviteGuest", summary);
    vec![invite_guest.failing(&[Failure::NotFound, Failure::Conflict]).to(invite)]
}

/// For the command line, which checks a whole list first.
pub fn socket_routes() -> Vec<Route> {
    vec![Route::new(Method::POST, "/v1/invitations/check", Access::ADMIN, check)]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct InviteBody {
    /// A new login, or that of an account which has no password yet.
    login: String,
    name: Option<String>,
    /// The link is mailed there.
    email: Option<String>,
    /// The last day, such as `2030-01-31`, or a time in UTC.
    expires: Option<String>,
    /// Groups of chatauth's own.
    #[serde(default)]
    groups: Vec<String>,
}

impl InviteBody {
    fn guest(self) -> Result<Guest, PolicyError> {
        let Self { login, name, email, expires, groups } = self;
        let expires_at = expires.as_deref().map(Timestamp::parse_end).transpose()?.flatten();
        let groups = groups.iter().map(|name| GroupName::parse(name)).collect::<Result<_, _>>()?;
        Ok(Guest { login, name, email, expires_at, groups })
    }
}

/// An invitation.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Invitation", deny_unknown_fields)]
pub struct InvitationView {
    pub account: AccountView,
    /// It works once, within seven days, for whoever has it.
    pub url: String,
    pub mailed: bool,
    /// Why the mail could not be sent. The link works all the same.
    pub mail_error: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub enum GuestCheck {
    Good,
    HasPassword,
    Bad(String),
}

async fn invite(admin: Admin, Json(body): Json<InviteBody>) -> Outcome<Created<InvitationView>> {
    let (invitations, guest) = (&web(&admin)?.invitations, body.guest()?);
    let console = admin.shared.console_url.get().ok_or_else(|| AdminError::bad_request("the console is starting"))?;
    let Invitation { account, link, mailed } =
        within_deadline(Box::pin(invitations.invite(&admin.source, &guest, console))).await?;
    let mail_error = if let Mailed::Failed(cause) = &mailed { Some(cause.to_string()) } else { None };
    let mailed = matches!(mailed, Mailed::Sent);
    Ok(Created(InvitationView { account: account.into(), url: link.into(), mailed, mail_error }))
}

async fn check(admin: Admin, Json(body): Json<InviteBody>) -> Outcome<Json<GuestCheck>> {
    let invitations = &web(&admin)?.invitations;
    admin.identity().admission.check_local_accounts()?;
    answer(Box::pin(async {
        let checked = async { Ok(invitations.check(&admin.source, &body.guest()?).await?) };
        match checked.await {
            Ok(()) => Ok(GuestCheck::Good),
            Err(AdminError::Account(AccountError::Policy(rule))) if rule == Guest::HAS_PASSWORD => {
                Ok(GuestCheck::HasPassword)
            }
            Err(outage @ AdminError::Account(AccountError::Unavailable(_))) => Err(outage),
            Err(refusal) => Ok(GuestCheck::Bad(refusal.to_string())),
        }
    }))
    .await
}
