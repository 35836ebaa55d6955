//! `/admin/audit`

use askama::Template;
use chatauth_identity::model::Login;
use chatauth_identity::web::{AuditCursor, AuditEntry};

use super::tabs::AUDIT;
use crate::frame::{Admin, Choice, Field, Form, Frame, Outcome, show};
use crate::paths::with_query;

const PAGE: usize = 50;
const FILTERS: [&str; 3] = ["who", "action", "outcome"];
/// Each is the beginning of some actions.
const ACTIONS: &[Choice] = &[
    ("", "All actions"),
    ("login", "Logins"),
    ("account.", "All changes to accounts"),
    ("account.password", "Passwords"),
    ("account.totp", "Second factors"),
    ("account.suspend", "Suspensions"),
    ("account.delete", "Deletions"),
    ("admin.", "Naming admins"),
    ("consumer.", "Consumers"),
    ("caller.", "Refused callers"),
    ("store.", "Exports and imports"),
    ("sync.", "Sync"),
];
const OUTCOMES: &[Choice] =
    &[("", "All outcomes"), ("ok", "OK"), ("refused", "Refused"), ("unavailable", "Unavailable")];

#[derive(Template)]
#[template(path = "admin/audit.html")]
struct AuditPage<'a> {
    frame: Frame,
    fields: [Field<'a>; 3],
    entries: Vec<AuditEntry>,
    older: Option<String>,
}

pub(super) async fn page(admin: Admin) -> Outcome {
    let form = &Form::of_query(&admin.visit, &FILTERS);
    let [who, action, outcome] = FILTERS.map(|name| form.get(name));
    let login = Login::parse(who);
    let is_named = |name: &String| name == who || login.as_ref().is_some_and(|login| name == login.as_str());
    let is_wanted = |entry: &AuditEntry| {
        (who.is_empty() || is_named(&entry.who) || entry.caller.as_ref().is_some_and(is_named))
            && entry.action.starts_with(action)
            && entry.outcome.starts_with(outcome)
    };
    let page = admin.visit.web.trail.list(AuditCursor::parse(&admin.visit.query("before")), PAGE, is_wanted).await?;
    let older = |cursor: AuditCursor| {
        with_query(AUDIT, &[("who", who), ("action", action), ("outcome", outcome), ("before", &cursor.to_string())])
    };
    let mut actions = ACTIONS.to_vec();
    if !actions.iter().any(|(known, _)| *known == action) {
        actions.push((action, action));
    }
    Ok(show(&AuditPage {
        frame: admin.frame().await?,
        fields: [
            form.field("who", "Person or consumer", r#"type="search" autocapitalize="none" spellcheck="false""#),
            form.choice_field("action", "Action", &actions),
            form.choice_field("outcome", "Outcome", OUTCOMES),
        ],
        entries: page.entries,
        older: page.older.map(older),
    }))
}
