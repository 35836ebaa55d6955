//! How the replica that runs sync and those that serve operators tell each other things, through the store. What
//! changes with every run is in counters, which cost no durable write.

use std::collections::BTreeMap;
use std::time::Instant;

use chatauth_identity::Unavailable;
use chatauth_identity::audit::{self, Source};
use chatauth_identity::time::Timestamp;

use crate::context::Context;
use crate::records::{Findings, LastShownHold, Removal, RemovalState, Removed};
use crate::report::{Action, Health, Held, MOST_LISTED, Problem, Run, RunResult, Status, is_good};
use crate::requests;

const RAN: &str = "sync.ran";
const RAN_WELL: &str = "sync.ran_well";
const RUNS_KEPT: usize = 10;
const PROBLEMS_KEPT: usize = 1000;

/// Stores what a run found, if that is news.
pub(crate) async fn publish(context: &Context, run: Run, mut new: Findings) -> Result<(), Unavailable> {
    let (records, jobs, good) = (context.records(), &context.identity.jobs, run.good);
    let old = findings(context).await?;
    new.problems = tidied(new.problems, PROBLEMS_KEPT);
    for problem in new.problems.iter().filter(|problem| problem.serious && !old.problems.contains(problem)) {
        let Problem { place, login, message, .. } = problem;
        tracing::warn!(place, login, cause = message, "sync could not do its work");
    }
    if new.held > old.held {
        tracing::warn!(held = new.held, "sync's guard holds changes; see `chatauth sync status`");
    }
    let is_news = !run.counts.is_empty() || old.runs.first().is_none_or(|last| last.good != good);
    new.runs_added = old.runs_added + usize::from(is_news);
    new.runs = is_news.then_some(run).into_iter().chain(old.runs.iter().cloned()).take(RUNS_KEPT).collect();
    if new.delay_seconds.abs_diff(old.delay_seconds) <= 2.max(old.delay_seconds / 5) && !is_news {
        new.delay_seconds = old.delay_seconds;
    }
    if new.linked.abs_diff(old.linked) <= 100.max(old.linked / 10) {
        new.linked = old.linked;
    }
    if new != old {
        records.commit(vec![records.put(Findings::KEY, &new)?]).await?;
    }
    jobs.count(RAN).await?;
    if good {
        jobs.count(RAN_WELL).await?;
    }
    Ok(())
}

/// The serious ones first.
pub(crate) fn tidied(mut problems: Vec<Problem>, most: usize) -> Vec<Problem> {
    problems.sort_by(|one, other| other.serious.cmp(&one.serious).then_with(|| one.cmp(other)));
    problems.dedup();
    if let Some(more @ 1..) = problems.len().checked_sub(most) {
        problems.truncate(most);
        problems.push(Problem::minor("sync", format!("{more} more problems are not listed")));
    }
    problems
}

/// Asks for a run, calls `then`, and waits until a run that began after that has ended.
pub(crate) async fn request_run(context: &Context, then: impl FnOnce()) -> Result<RunResult, Unavailable> {
    let (started, before) = (Instant::now(), findings(context).await?.runs_added);
    requests::ask(context, then).await?;
    let (Findings { runs_added, mut runs, problems, .. }, held) = (news(context).await?, held(context).await?);
    runs.truncate(runs_added.saturating_sub(before));
    let (mut counts, mut changes) = (BTreeMap::new(), Vec::new());
    for run in runs.into_iter().rev() {
        run.counts.into_iter().for_each(|(action, count)| *counts.entry(action).or_default() += count);
        changes.extend(run.changes.into_iter().take(MOST_LISTED - changes.len()));
    }
    let good = is_good(&problems, held.len());
    Ok(RunResult { dry_run: false, good, seconds: seconds_since(started), counts, changes, held, problems })
}

/// Approves those held since `until` or before. By default that is those who were shown.
pub(crate) async fn approve(context: &Context, source: &Source, until: Option<Timestamp>) -> Result<(), Unavailable> {
    let (records, held) = (context.records(), held_removals(context).await?);
    let shown = records.get::<LastShownHold>(LastShownHold::KEY).await?.value.map(|shown| shown.0);
    let Some(until) = until.or(shown) else { return Ok(()) };
    for some in held.chunks(500) {
        let plan = || async {
            let (mut changes, mut approved) = (Vec::new(), Vec::new());
            for removal in some {
                let stored = records.get::<Removal>(&removal.key()).await?;
                if let Some(removal) =
                    stored.value.clone().filter(|now| now.state == RemovalState::Held && now.at <= until)
                {
                    changes
                        .push(records.replace(&stored, &Removal { state: RemovalState::Approved, ..removal.clone() })?);
                    approved.push(removal);
                }
            }
            Ok::<_, Unavailable>((changes, approved))
        };
        for removal in records.commit_planned(plan).await? {
            audit::record(source, "sync.approve", removal.login.as_str(), Ok(&removal.cause));
        }
    }
    Ok(())
}

pub(crate) async fn status(context: &Context) -> Result<Status, Unavailable> {
    let Health { last_run_at, last_good_run_at, delay_seconds, targets, .. } = health(context).await?;
    let Findings { runs, problems, directories, .. } = news(context).await?;
    Ok(Status {
        last_run_at,
        last_good_run_at,
        delay_seconds,
        targets,
        directories,
        runs,
        held: held(context).await?,
        problems,
    })
}

pub(crate) async fn health(context: &Context) -> Result<Health, Unavailable> {
    let ([ran, ran_well], findings) = (context.identity.jobs.counted([RAN, RAN_WELL]).await?, news(context).await?);
    let is_up = |name: &str| ran.is_some() && !findings.targets_down.iter().any(|down| down == name);
    Ok(Health {
        last_run_at: ran.map(|ran| ran.last_at),
        last_good_run_at: ran_well.map(|ran| ran.last_at),
        delay_seconds: findings.delay_seconds,
        targets: context.kinds.iter().map(|kind| (kind.name.to_owned(), is_up(kind.name))).collect(),
        held: findings.held,
        problems: findings.problems.len(),
        changes: context.changes_made(),
    })
}

/// For an operator to see.
pub(crate) async fn show(context: &Context, mut removals: Vec<Removal>) -> Result<Vec<Held>, Unavailable> {
    let records = context.records();
    if let Some(latest) = removals.iter().map(|removal| removal.at).max()
        && records.get::<LastShownHold>(LastShownHold::KEY).await?.value.is_none_or(|shown| shown.0 < latest)
    {
        // The status must be shown even if the disk is full. An approval then leaves these people out.
        let _ = records.commit(vec![records.put(LastShownHold::KEY, &LastShownHold(latest))?]).await;
    }
    removals.sort_by(|one, other| one.login.cmp(&other.login));
    let shown = removals.into_iter().map(|Removal { account, login, what, cause, at, .. }| {
        let action = if what == Removed::Link { Action::Unlink } else { Action::ShutOut };
        Held { account, login, action, reason: cause, since: at }
    });
    Ok(shown.collect())
}

pub(crate) fn seconds_since(start: Instant) -> f64 {
    (start.elapsed().as_secs_f64() * 1000.0).round() / 1000.0
}

async fn held(context: &Context) -> Result<Vec<Held>, Unavailable> {
    show(context, held_removals(context).await?).await
}

async fn held_removals(context: &Context) -> Result<Vec<Removal>, Unavailable> {
    let mut held = Vec::new();
    let each = |_, removal: Removal| held.extend((removal.state == RemovalState::Held).then_some(removal));
    context.records().each("", each).await.map(|()| held)
}

/// The findings, with what this process knows and could not store.
async fn news(context: &Context) -> Result<Findings, Unavailable> {
    let mut findings = findings(context).await?;
    if let Some(cause) = &*context.store_failure.lock() {
        let message = format!("sync can shut nobody out and let nobody in: {cause}");
        findings.problems.insert(0, Problem::serious("store", message));
    }
    Ok(findings)
}

async fn findings(context: &Context) -> Result<Findings, Unavailable> {
    Ok(context.records().get(Findings::KEY).await?.value.unwrap_or_default())
}
