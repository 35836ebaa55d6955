//! The list of accounts, and its search. That also asks the directories, which know new people and new names.

use askama::Template;
use chatauth_identity::directory::Person;
use chatauth_identity::model::{Account, AccountKey, SearchText};
use futures_util::future::join_all;

use super::state;
use crate::admin::tabs::{ACCOUNTS, DOCTOR};
use crate::frame::{Admin, Form, Frame, Outcome, Role, show_form};
use crate::paths::with_query;

const PAGE: usize = 50;

#[derive(Template)]
#[template(path = "admin/accounts.html")]
struct ListPage<'a> {
    frame: Frame,
    form: &'a Form,
    lines: Vec<Line>,
    next: Option<String>,
    can_add: bool,
    /// Why a directory's people may be missing.
    gaps: Vec<String>,
}

struct Line {
    url: String,
    login: String,
    name: Option<String>,
    address: Option<String>,
    source: String,
    badge: (&'static str, &'static str),
}

impl Line {
    async fn of(admin: &Admin, frame: &Frame, account: &Account) -> Outcome<Self> {
        let verified = account.addresses.first().map(|verified| verified.address.value().to_owned());
        Ok(Self {
            url: state::url(account),
            login: account.login.to_string(),
            name: account.name.clone(),
            address: account.email.clone().or(verified),
            source: state::source(account).to_owned(),
            badge: state::badge(account, frame, state::shut_out_because(admin, account).await?.is_some()),
        })
    }

    async fn of_person(admin: &Admin, frame: &Frame, person: Person) -> Outcome<Self> {
        let (login, name, address) = (person.login.to_string(), person.name, person.email);
        if let Some(account) = state::stored(admin, Some(AccountKey::Entry(person.link.entry))).await? {
            return Ok(Self { login, name, address, ..Self::of(admin, frame, &account).await? });
        }
        let (url, source) = (with_query(DOCTOR, &[("login", &login)]), person.link.directory);
        Ok(Self { url, login, name, address, source, badge: ("", "No account yet") })
    }
}

pub(super) async fn page(admin: Admin) -> Outcome {
    let (identity, mut form) = (&admin.visit.identity, Form::of_query(&admin.visit, &["q"]));
    let (typed, after) = (form.get("q").to_owned(), admin.visit.query("after").parse().ok());
    let text = if typed.is_empty() { None } else { form.take("q", SearchText::parse(&typed)) };
    let frame = admin.frame().await?.with_notices(&[("delete", "The account is deleted.")]);
    let (mut lines, mut next, mut gaps) = (Vec::<Line>::new(), None, Vec::new());
    if form.is_good() {
        // Ann comes before a thousand Annas. This also finds a `uid:…` or an `id:…`.
        let exact = state::stored(&admin, AccountKey::parse(&typed)).await?;
        let directories = identity.directories().iter().filter(|_| identity.directories().templated().is_none());
        let (typed, first_page) = (&typed, text.as_ref().filter(|_| after.is_none()));
        let searches = directories.filter_map(|directory| {
            let text = first_page?;
            Some(async move { (directory.name(), Box::pin(directory.find_people(typed, text, PAGE)).await) })
        });
        let (found, searches) = tokio::join!(identity.accounts.search(text.as_ref(), after, PAGE), join_all(searches));
        let found = found?;
        let others = found.accounts.iter().filter(|account| exact.as_ref().is_none_or(|exact| exact.id != account.id));
        for account in exact.iter().filter(|_| after.is_none()).chain(others) {
            lines.push(Line::of(&admin, &frame, account).await?);
        }
        for (name, search) in searches {
            let Ok((people, is_whole)) = search else {
                gaps.push(format!(
                    "The directory {name} is not answering, so its new people and new names are missing."
                ));
                continue;
            };
            gaps.extend((!is_whole).then(|| format!("The directory {name} may have more people who match.")));
            for person in people {
                let line = Line::of_person(&admin, &frame, person).await?;
                match lines.iter_mut().find(|known| known.url == line.url) {
                    Some(outdated) => *outdated = line,
                    None => lines.push(line),
                }
            }
        }
        next = found.next.map(|last| with_query(ACCOUNTS, &[("q", typed), ("after", &last.to_string())]));
    }
    let can_add = admin.role == Role::Admin && identity.admission.check_local_accounts().is_ok();
    Ok(show_form(&form, &ListPage { frame, form: &form, lines, next, can_add, gaps }))
}
