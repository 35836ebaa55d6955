//! Entries of the audit table, as a table on a page.

use askama::Template;
use askama::filters::HtmlSafe;
use chatauth_identity::web::AuditEntry;

use super::tabs::AUDIT;
use crate::frame::Frame;
use crate::paths::with_query;

#[derive(Template)]
#[template(path = "admin/events.html")]
pub(super) struct Events<'a> {
    frame: &'a Frame,
    entries: &'a [AuditEntry],
}

impl HtmlSafe for Events<'_> {}

impl Events<'_> {
    fn about(who: &str) -> String {
        with_query(AUDIT, &[("who", who)])
    }
}

impl Frame {
    pub(super) fn events<'a>(&'a self, entries: &'a [AuditEntry]) -> Events<'a> {
        Events { frame: self, entries }
    }
}
