//! The list of accounts, and its search.

use askama::Template;
use chatauth_identity::AccountError;
use chatauth_identity::model::{Account, AccountKey, SearchText};

use super::state;
use crate::admin::tabs::{ACCOUNTS, DOCTOR};
use crate::frame::{Admin, Form, Frame, Outcome, show_form};
use crate::paths::with_query;

const PAGE: usize = 50;

#[derive(Template)]
#[template(path = "admin/accounts.html")]
struct ListPage<'a> {
    frame: Frame,
    form: &'a Form,
    accounts: Vec<Account>,
    next: Option<String>,
    can_add: bool,
    /// Where to look for someone who is only in a directory.
    doctor: Option<String>,
}

pub(super) async fn page(admin: Admin) -> Outcome {
    let (identity, mut form) = (&admin.visit.identity, Form::of_query(&admin.visit, &["q"]));
    let (typed, after) = (form.get("q").to_owned(), admin.visit.query("after").parse().ok());
    let text = if typed.is_empty() { None } else { form.take("q", SearchText::parse(&typed)) };
    let (mut accounts, mut next) = (Vec::new(), None);
    if form.is_good() {
        // Ann comes before a thousand Annas. This also finds a `uid:…` or an `id:…`.
        let exact = match AccountKey::parse(&typed) {
            Some(key) => match identity.accounts.account(&key).await {
                Err(AccountError::NotFound) => None,
                found => Some(found?),
            },
            None => None,
        };
        let found = identity.accounts.search(text.as_ref(), after, PAGE).await?;
        accounts = found.accounts;
        accounts.retain(|account| exact.as_ref().is_none_or(|exact| exact.id != account.id));
        accounts.splice(..0, exact.filter(|_| after.is_none()));
        next = found.next.map(|last| with_query(ACCOUNTS, &[("q", &typed), ("after", &last.to_string())]));
    }
    let page = ListPage {
        frame: admin.frame().await?.with_notices(&[("delete", "The account is deleted.")]),
        form: &form,
        accounts,
        next,
        can_add: identity.admission.check_local_accounts().is_ok(),
        doctor: (!identity.directories().is_empty()).then(|| with_query(DOCTOR, &[("login", &typed)])),
    };
    Ok(show_form(&form, &page))
}
