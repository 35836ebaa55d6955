//! A forgotten password: `/forgot` mails a link to `/reset`.

use actix_web::http::StatusCode;
use askama::Template;
use chatauth_identity::{ClientError, Unavailable};

use crate::frame::{Form, Frame, Outcome, Problem, Visit, redirect, show_form};
use crate::paths::{self, FORGOT, LOGIN, Next, RESET, with_query};

const NOTICES: &[(&str, &str)] =
    &[("sent", "If that account can reset its password here, a link is on its way to its mail address.")];

#[derive(Template)]
#[template(path = "sign_in/forgot.html")]
struct AskPage<'a> {
    frame: Frame,
    form: &'a Form,
    next: Next,
    has_directory: bool,
}

#[derive(Template)]
#[template(path = "sign_in/reset.html")]
struct ResetPage<'a> {
    frame: Frame,
    form: &'a Form,
    action: String,
    min_length: usize,
}

fn ask_page(visit: &Visit, form: Form) -> Outcome {
    check_offered(visit)?;
    let form = &form.focusing("login");
    let (frame, has_directory) = (Frame::plain(visit)?.with_notices(NOTICES), !visit.identity.directories().is_empty());
    Ok(show_form(form, &AskPage { frame, form, next: visit.next_app(), has_directory }))
}

fn check_offered(visit: &Visit) -> Outcome<()> {
    let text = "Passwords are not reset by mail here. Ask your administrator.";
    visit.web.resets.are_offered().then_some(()).ok_or_else(|| Problem::forbidden(text))
}

pub(super) async fn form_to_ask(visit: Visit) -> Outcome {
    ask_page(&visit, Form::default())
}

pub(super) async fn ask(visit: Visit, mut form: Form) -> Outcome {
    check_offered(&visit)?;
    form.require("login", "Type your login or your mail address.");
    if !form.is_good() {
        return ask_page(&visit, form);
    }
    let next = visit.next_app();
    let page = format!("{}{}", paths::base(&visit.settings.base_url), next.through(RESET));
    let page = page.parse().map_err(Unavailable::new)?;
    // The answer does not wait, so that its timing tells nothing. The audit trail has the outcome.
    actix_web::rt::spawn(async move { visit.web.resets.send(&visit.source, form.get("login").trim(), page).await });
    Ok(redirect(&with_query(&next.through(FORGOT), &[("done", "sent")])))
}

async fn reset_page(visit: &Visit, form: Form) -> Outcome {
    let account = match visit.web.resets.account_of(form.get("token")).await {
        Err(ClientError::UnknownSession) => {
            let problem =
                Problem::new(StatusCode::GONE, "This link no longer works", "A link works once, within 30 minutes.");
            return Err(problem.leading_to("Ask for a new link", visit.next_app().through(FORGOT)));
        }
        account => account?,
    };
    let form = &form.with("login", account.login.as_str()).focusing("new");
    let (action, min_length) = (visit.next_app().through(RESET), visit.web.passwords.min_length());
    Ok(show_form(form, &ResetPage { frame: Frame::plain(visit)?, form, action, min_length }))
}

pub(super) async fn form(visit: Visit) -> Outcome {
    reset_page(&visit, Form::default().with("token", &visit.query("token"))).await
}

pub(super) async fn finish(visit: Visit, mut form: Form) -> Outcome {
    if let Some(password) = form.new_password() {
        match visit.web.resets.finish_keeping(&visit.source, form.get("token"), password, form.devices_to_keep()).await
        {
            Ok(_) => return Ok(redirect(&with_query(&visit.next_app().through(LOGIN), &[("done", "reset")]))),
            Err(error) => form.refuse("new", error),
        }
    }
    reset_page(&visit, form).await
}
