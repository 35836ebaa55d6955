//! `/admin/doctor`: why someone cannot log in.

use actix_web::web;
use askama::Template;
use chatauth_identity::model::AccountKey;
use chatauth_identity::web::{AuditCursor, AuditEntry};
use chatauth_identity::{AccountError, LoginReport, PreferredSource};

use super::tabs::ACCOUNTS;
use crate::frame::{Admin, Form, Frame, Outcome, get, post, redirect, show};

const REFUSALS: usize = 10;

pub(super) fn routes(routes: &mut web::ServiceConfig) {
    routes.route("/doctor", get(page)).route("/doctor/account", post(open_account));
}

#[derive(Template)]
#[template(path = "admin/doctor.html")]
struct DoctorPage<'a> {
    frame: Frame,
    form: &'a Form,
    report: Option<LoginReport>,
    is_clear: bool,
    refusals: Vec<AuditEntry>,
}

async fn page(admin: Admin) -> Outcome {
    let (visit, form) = (&admin.visit, &Form::of_query(&admin.visit, &["login"]));
    let mut page =
        DoctorPage { frame: admin.frame().await?, form, report: None, is_clear: false, refusals: Vec::new() };
    if !form.get("login").is_empty() {
        let report = visit.identity.logins.diagnose(form.get("login")).await;
        let is_theirs = |entry: &AuditEntry| entry.outcome != "ok" && report.names.contains(&entry.who);
        page.refusals = visit.web.trail.list(AuditCursor::parse(""), REFUSALS, is_theirs).await?.entries;
        page.is_clear = report.diagnosis.findings().iter().all(|finding| finding.ok);
        page.report = Some(report);
    }
    Ok(show(&page))
}

/// A directory user who has never logged in gets an account now, so that they can be suspended or named beforehand.
async fn open_account(Admin { visit }: Admin, form: Form) -> Outcome {
    let key = AccountKey::parse(form.get("login")).ok_or(AccountError::NotFound)?;
    let key = Box::pin(visit.identity.admission.locate(key, PreferredSource::Directory)).await?;
    Ok(redirect(&format!("{ACCOUNTS}/{}", visit.identity.accounts.account(&key).await?.id)))
}
