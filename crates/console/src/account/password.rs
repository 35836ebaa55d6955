//! `/account/password`

use askama::Template;
use chatauth_identity::{ClientError, Refusal};

use crate::frame::{Form, Frame, Outcome, Person, Problem, redirect, show_form};

#[derive(Template)]
#[template(path = "account/password.html")]
struct PasswordPage<'a> {
    frame: Frame,
    form: &'a Form,
    hint: String,
}

async fn page(Person { visit, session }: &Person, form: Form) -> Outcome {
    let passwords = &visit.web.passwords;
    if !passwords.can_change(&session.account) {
        return Err(Problem::forbidden("Your password cannot be changed here. Ask your administrator where."));
    }
    let hint = match session.account.entry_ref() {
        Some(_) => "Your organisation’s rules for passwords apply.".to_owned(),
        None => format!("At least {} characters.", passwords.min_length()),
    };
    let form = &form.with("login", session.account.login.as_str());
    Ok(show_form(form, &PasswordPage { frame: Frame::signed_in(visit).await?, form, hint }))
}

pub(super) async fn form(person: Person) -> Outcome {
    page(&person, Form::default()).await
}

pub(super) async fn change(person: Person, mut form: Form) -> Outcome {
    let Person { visit, session } = &person;
    form.require("password", "Type your current password.");
    if let Some(new) = form.new_password() {
        let (old, keep) = (form.password("password"), form.devices_to_keep());
        match visit.web.passwords.change_keeping(&visit.source, session, [&old, &new], keep).await {
            Ok(cookie) => {
                visit.carry_on(&cookie);
                if form.keeps_sessions() {
                    return Ok(redirect("/account?done=password-only"));
                }
                visit.await_sign_out(&session.account).await;
                return Ok(redirect("/account?done=password"));
            }
            Err(ClientError::Login(error)) if error.refusal() == Refusal::Failed => {
                form.refuse("password", Problem::invalid("That is not your current password."));
            }
            Err(error) => form.refuse("new", error),
        }
    }
    page(&person, form).await
}
