//! `/admin/doctor`: why someone cannot log in.

use actix_web::web;
use askama::Template;
use chatauth_identity::adoption::InTinode;
use chatauth_identity::model::AccountKey;
use chatauth_identity::web::{AuditCursor, AuditEntry};
use chatauth_identity::{AccountError, LoginReport, PreferredSource};

use super::tabs::ACCOUNTS;
use crate::frame::{Admin, Form, Frame, Outcome, Role, Visit, get, post, redirect, show};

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
        let mut report = visit.identity.logins.diagnose(form.get("login")).await;
        ask_sync(visit, &mut report).await;
        let is_theirs = |entry: &AuditEntry| {
            let has_its_id = entry.account.map(|id| report.account.as_ref().is_some_and(|account| account.id == id));
            entry.outcome != "ok" && has_its_id.unwrap_or_else(|| report.names.contains(&entry.who))
        };
        page.refusals = visit.web.trail.list(AuditCursor::parse(""), REFUSALS, is_theirs).await?.entries;
        page.is_clear = report.diagnosis.findings().iter().all(|finding| finding.ok);
        page.report = Some(report);
    }
    Ok(show(&page))
}

/// Tinode refuses a suspended user whatever we say.
async fn ask_sync(visit: &Visit, LoginReport { diagnosis, account, .. }: &mut LoginReport) {
    let uid = account.as_ref().and_then(|account| account.uid);
    let Some((sync, uid)) = visit.sync().filter(|sync| sync.has_tinode()).zip(uid) else { return };
    let verdict = match sync.in_tinode(uid).await {
        InTinode::Open => Ok("their user is not suspended there"),
        InTinode::Suspended => {
            Err("their user is suspended there. If nothing above is the reason, “chatauth sync let-in” lifts that")
        }
        InTinode::Missing => Err("it no longer has their user. Sync will unlink it, or an admin can"),
        InTinode::NotAsked => return diagnosis.warn("Tinode", "it cannot be asked now"),
    };
    diagnosis.step("Tinode", verdict, |&state| state.to_owned());
}

/// A directory user who has never logged in gets an account now, so that they can be suspended or named beforehand.
async fn open_account(Admin { visit, role }: Admin, form: Form) -> Outcome {
    let key = AccountKey::parse(form.get("login")).ok_or(AccountError::NotFound)?;
    // The help desk must not take the login of a local account, which may be an admin's.
    let preferred = if role == Role::Admin { PreferredSource::Directory } else { PreferredSource::Local };
    let key = Box::pin(visit.identity.admission.locate(key, preferred)).await?;
    Ok(redirect(&format!("{ACCOUNTS}/{}", visit.identity.accounts.account(&key).await?.id)))
}
