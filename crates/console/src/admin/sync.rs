//! `/admin/sync`: its runs, a dry run, and approving what the guard holds.

use std::collections::BTreeMap;
use std::time::Duration;

use actix_web::web;
use askama::Template;
use chatauth_identity::Unavailable;
use chatauth_identity::time::Timestamp;
use chatauth_sync::{ChatSync, Held, RunResult, Status, counts_in_words};
use serde::Deserialize;
use serde::de::value::{Error as TextError, StrDeserializer};

use super::tabs::SYNC;
use crate::frame::{Admin, Form, Frame, Outcome, Problem, Visit, get, in_words, post, redirect, show};

/// Of each list. The command line prints all.
const MOST_ROWS: usize = 200;
const WAIT_FOR_RUN: Duration = Duration::from_secs(10);
const NOTICES: &[(&str, &str)] =
    &[("ended", "The run has ended."), ("running", "The run is still going on. Load this page again in a while.")];
const NOT_GOOD: &str = "The run has ended, but it was not a good one. What is wrong is listed below.";
const NOT_HELD: &str = "Nothing was approved, because the guard no longer held those changes.";

pub(super) fn routes(routes: &mut web::ServiceConfig) {
    routes
        .route("/sync", get(page))
        .route("/sync/run", post(async |admin: Admin| run(admin.visit, None).await))
        .route("/sync/approve", post(approve))
        .route("/sync/dry-run", get(async || redirect(SYNC)))
        .route("/sync/dry-run", post(dry_run));
}

#[derive(Template)]
#[template(path = "admin/sync/status.html")]
struct StatusPage {
    frame: Frame,
    /// `None` while sync is off.
    status: Option<Status>,
}

#[derive(Template)]
#[template(path = "admin/sync/dry_run.html")]
struct DryRunPage {
    frame: Frame,
    result: RunResult,
}

fn summary(counts: &BTreeMap<String, usize>) -> String {
    counts_in_words(counts).unwrap_or_else(|| "No change".to_owned())
}

fn delay(status: &Status) -> String {
    in_words(Duration::from_secs(status.delay_seconds.max(1)))
}

/// An approval reaches this far, so that it covers nobody whom the guard has held since the page was shown.
fn latest(held: &[Held]) -> Option<Timestamp> {
    held.iter().map(|one| one.since).max()
}

fn sync_of(visit: &Visit) -> Outcome<&ChatSync> {
    visit.sync().ok_or_else(|| Problem::forbidden("Sync is off."))
}

async fn page(admin: Admin) -> Outcome {
    let status = match admin.visit.sync() {
        Some(sync) => Some(sync.status().await?),
        None => None,
    };
    let frame = admin.frame().await?.with_notices(NOTICES);
    Ok(show(&StatusPage { frame: frame.with_warning("not-good", NOT_GOOD).with_warning("not-held", NOT_HELD), status }))
}

async fn dry_run(admin: Admin) -> Outcome {
    Ok(show(&DryRunPage { frame: admin.frame().await?, result: sync_of(&admin.visit)?.dry_run().await? }))
}

async fn approve(admin: Admin, form: Form) -> Outcome {
    admin.visit.require_recent_sign_in().await?;
    let until = Timestamp::deserialize(StrDeserializer::<TextError>::new(form.get("until")));
    let until = until.map_err(|_| Problem::invalid("The form does not say whom to approve."))?;
    if sync_of(&admin.visit)?.status().await?.held.iter().all(|held| until < held.since) {
        return Ok(redirect("/admin/sync?done=not-held"));
    }
    run(admin.visit, Some(until)).await
}

/// In a task of its own, so that no approval is cut off halfway.
async fn run(visit: Visit, approve_until: Option<Timestamp>) -> Outcome {
    let work = actix_web::rt::spawn(async move {
        let sync = sync_of(&visit)?;
        Ok::<_, Problem>(match approve_until {
            Some(until) => sync.approve(&visit.source, Some(until)).await?,
            None => sync.run().await?,
        })
    });
    let Ok(ended) = tokio::time::timeout(WAIT_FOR_RUN, work).await else {
        return Ok(redirect("/admin/sync?done=running"));
    };
    let is_good = ended.map_err(Unavailable::new)??.good;
    Ok(redirect(if is_good { "/admin/sync?done=ended" } else { "/admin/sync?done=not-good" }))
}
