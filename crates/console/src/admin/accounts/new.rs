//! Adding a local account.

use chatauth_identity::model::NamingRule;
use chatauth_identity::{AccountError, NewAccount, PolicyError};

use super::state;
use crate::admin::question::{Question, SignsOut};
use crate::admin::tabs::ACCOUNTS;
use crate::frame::{Admin, Field, Form, Outcome, redirect};

pub(super) fn person_fields(form: &Form) -> [Field<'_>; 3] {
    let mail = r#"type="text" inputmode="email" autocomplete="off" autocapitalize="none""#;
    [
        form.word_field("login", "Login"),
        form.field("name", "Name (optional)", r#"type="text" autocomplete="off""#),
        form.field("email", "Mail address (optional)", mail),
    ]
}

/// The name and the mail address. What is wrong with them is noted in the form.
pub(super) fn profile(form: &mut Form) -> [Option<String>; 2] {
    let [name, email] =
        ["name", "email"].map(|field| Some(form.get(field).trim().to_owned()).filter(|it| !it.is_empty()));
    form.take("name", NewAccount::check_profile(name.as_deref(), None));
    form.take("email", NewAccount::check_profile(None, email.as_deref()));
    [name, email]
}

async fn page(admin: &Admin, form: &Form) -> Outcome {
    admin.visit.identity.admission.check_local_accounts()?;
    let hint = format!("At least {} characters.", admin.visit.web.passwords.min_length());
    let [login, name, email] = person_fields(form);
    let question = Question {
        frame: admin.frame().await?,
        form,
        back: ("Accounts", ACCOUNTS.to_owned()),
        title: "Add an account",
        text: "chatauth keeps its password. Its first login makes its user in the chat server.",
        fields: vec![
            login,
            name,
            email,
            form.new_password_field("new", "Password").hint(hint),
            form.new_password_field("repeat", "Repeat the password"),
        ],
        is_drastic: false,
        signs_out: SignsOut::No,
    };
    Ok(question.show())
}

pub(super) async fn form(admin: Admin) -> Outcome {
    admin.visit.require_recent_sign_in().await?;
    page(&admin, &Form::default().focusing("login")).await
}

pub(super) async fn create(admin: Admin, mut form: Form) -> Outcome {
    let visit = &admin.visit;
    visit.require_recent_sign_in().await?;
    let login = form.take("login", NamingRule::OPERATOR.apply(form.get("login").trim()));
    let [name, email] = profile(&mut form);
    if let (Some(login), Some(password)) = (login, form.new_password()) {
        let new = NewAccount { validated: true, name, email, ..NewAccount::new(login, password) };
        match Box::pin(visit.identity.accounts.create(&visit.source, new)).await {
            Ok(account) => return Ok(redirect(&format!("{}?done=new", state::url(&account)))),
            Err(error @ AccountError::Policy(PolicyError::ShortPassword(_) | PolicyError::LongPassword(_))) => {
                form.refuse("new", error);
            }
            Err(error) => form.refuse("login", error),
        }
    }
    page(&admin, &form).await
}
