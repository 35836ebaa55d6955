//! Entries of the audit table, as a table on a page.

use askama::Template;
use askama::filters::HtmlSafe;
use chatauth_identity::web::AuditEntry;

use super::tabs::AUDIT;
use crate::frame::exact;
use crate::paths::with_query;

#[derive(Template)]
#[template(path = "admin/events.html")]
pub(super) struct Events<'a> {
    entries: &'a [AuditEntry],
}

impl HtmlSafe for Events<'_> {}

impl<'a> Events<'a> {
    pub fn of(entries: &'a [AuditEntry]) -> Self {
        Self { entries }
    }

    fn about(entry: &AuditEntry) -> String {
        match entry.account {
            Some(account) => with_query(AUDIT, &[("account", &account.to_string())]),
            None => with_query(AUDIT, &[("who", &entry.who)]),
        }
    }
}
