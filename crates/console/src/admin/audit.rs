//! `/admin/audit`

use askama::Template;
use chatauth_identity::model::{Account, AccountId, AccountKey};
use chatauth_identity::time::Timestamp;
use chatauth_identity::web::{AuditCursor, AuditEntry};

use super::accounts;
use super::tabs::AUDIT;
use crate::frame::{Admin, Choice, Field, Form, Frame, Outcome, Problem, day, show_form};
use crate::paths::with_query;

const PAGE: usize = 50;
const FILTERS: [&str; 6] = ["who", "action", "outcome", "from", "until", "account"];
/// Each is the beginning of some actions.
const ACTIONS: &[Choice] = &[
    ("", "All actions"),
    ("login", "Logins"),
    ("account.", "All changes to accounts"),
    ("account.password", "Passwords"),
    ("account.totp", "Second factors"),
    ("account.suspend", "Suspensions"),
    ("account.delete", "Deletions"),
    ("admin.", "Naming admins and the help desk"),
    ("consumer.", "Consumers"),
    ("caller.", "Refused callers"),
    ("store.", "Exports, imports and reports"),
    ("settings.", "Reloads"),
    ("sync.", "Sync"),
];
const OUTCOMES: &[Choice] =
    &[("", "All outcomes"), ("ok", "OK"), ("refused", "Refused"), ("unavailable", "Unavailable")];

#[derive(Template)]
#[template(path = "admin/audit.html")]
struct AuditPage<'a> {
    frame: Frame,
    form: &'a Form,
    fields: [Field<'a>; 5],
    /// The one account whose events are shown.
    account: Option<Account>,
    entries: Vec<AuditEntry>,
    older: Option<String>,
}

pub(super) async fn page(admin: Admin) -> Outcome {
    let (visit, mut form) = (&admin.visit, Form::of_query(&admin.visit, &FILTERS));
    for name in ["from", "until"] {
        let typed = form.get(name);
        if !typed.is_empty() && Timestamp::parse_end(typed).ok().flatten().is_none_or(|end| day(end) != typed) {
            form.refuse(name, Problem::invalid("Write a day such as 2030-01-31."));
        }
    }
    let form = &form;
    let [who, action, outcome, from, until, id] = FILTERS.map(|name| form.get(name));
    let (id, part) = (id.parse::<AccountId>().ok(), who.to_lowercase());
    let account = accounts::stored(&admin, id.map(AccountKey::Id)).await?;
    let is_named = |name: &String| name.to_lowercase().contains(&part);
    let is_wanted = |entry: &AuditEntry| {
        (is_named(&entry.who) || entry.caller.as_ref().is_some_and(is_named))
            && account.as_ref().map_or(id.is_none() || entry.account == id, |account| entry.is_about(account))
            && entry.action.starts_with(action)
            && entry.outcome.starts_with(outcome)
            && (from.is_empty() || *day(entry.at) >= *from)
            && (until.is_empty() || *day(entry.at) <= *until)
            && form.is_good()
    };
    let page = visit.web.trail.list(AuditCursor::parse(&visit.query("before")), PAGE, is_wanted).await?;
    let filtered = with_query(AUDIT, &FILTERS.map(|name| (name, form.get(name))));
    let mut actions = ACTIONS.to_vec();
    if !actions.iter().any(|(known, _)| *known == action) {
        actions.push((action, action));
    }
    let page = AuditPage {
        frame: admin.frame().await?,
        form,
        fields: [
            form.field(
                "who",
                "Part of a login or consumer",
                r#"type="search" autocapitalize="none" spellcheck="false""#,
            ),
            form.choice_field("action", "Action", &actions),
            form.choice_field("outcome", "Outcome", OUTCOMES),
            form.field("from", "First day (UTC)", r#"type="date""#),
            form.field("until", "Last day (UTC)", r#"type="date""#),
        ],
        account,
        entries: page.entries,
        older: page.older.map(|cursor| with_query(&filtered, &[("before", &cursor.to_string())])),
    };
    Ok(show_form(form, &page))
}
