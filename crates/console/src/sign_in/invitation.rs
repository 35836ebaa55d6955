//! The page on which a guest chooses their first password.

use actix_web::http::StatusCode;
use askama::Template;
use chatauth_identity::ClientError;
use chatauth_identity::time::Timestamp;
use chatauth_identity::web::INVITATION_DAYS;

use crate::frame::{Form, Frame, Outcome, Problem, Visit, redirect, show_form};
use crate::paths;

#[derive(Template)]
#[template(path = "sign_in/invitation.html")]
struct InvitationPage<'a> {
    frame: Frame,
    form: &'a Form,
    min_length: usize,
    expires_at: Option<Timestamp>,
}

async fn page(visit: &Visit, form: Form) -> Outcome {
    let account = match visit.web.invitations.account_of(form.get("token")).await {
        Err(ClientError::UnknownSession) => {
            let text = format!(
                "A link works once, within {INVITATION_DAYS} days. If you have chosen a password, sign in with it. \
                 Otherwise ask whoever invited you for a new link."
            );
            let problem = Problem::new(StatusCode::GONE, "This link no longer works", text);
            return Err(problem.leading_to("Sign in", paths::LOGIN));
        }
        account => account?,
    };
    let (form, min_length) =
        (&form.with("login", account.login.as_str()).focusing("new"), visit.web.passwords.min_length());
    Ok(show_form(
        form,
        &InvitationPage { frame: Frame::plain(visit)?, form, min_length, expires_at: account.expires_at },
    ))
}

pub(super) async fn form(visit: Visit) -> Outcome {
    page(&visit, Form::default().with("token", &visit.query("token"))).await
}

pub(super) async fn accept(visit: Visit, mut form: Form) -> Outcome {
    if let Some(password) = form.new_password() {
        match Box::pin(visit.web.invitations.accept(&visit.source, form.get("token"), password)).await {
            Ok(_) => return Ok(redirect("/login?done=invited")),
            Err(error) => form.refuse("new", error),
        }
    }
    page(&visit, form).await
}
