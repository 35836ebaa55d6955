//! The runs. They never overlap.

use std::time::{Duration, Instant};

use chatauth_identity::Unavailable;
use tokio::time::sleep;

use super::Leader;
use super::follow::POLL;
use super::worker::Worker;
use crate::dead_links::DeadLinks;
use crate::records::{Findings, RemovalState};
use crate::report::{Run, is_good};
use crate::{requests, status};

/// How long a run that an operator waits for waits for the chat servers, at least.
const PATIENCE: Duration = Duration::from_secs(30);
/// The pause between runs that take longer than the interval.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);

impl Leader {
    /// Never returns.
    pub(super) async fn keep_running(&self) {
        let (context, interval) = (&self.engine.context, self.engine.context.settings.interval.0);
        self.await_watches().await;
        loop {
            let (started, request) = (Instant::now(), requests::begin(context).await);
            let outcome = async {
                let (run, findings) = self.run(started, request.is_some()).await?;
                status::publish(context, run, findings).await
            };
            let failure = outcome.await.err();
            if let Some(cause) = &failure {
                tracing::warn!(cause = cause.to_string(), "a run of sync failed in the store");
                self.last_listing.borrow_mut().directories.fill(None);
            }
            // An outage of the store as a whole costs no listing, and the run is made up for once it has passed.
            let was_away = failure.is_some() && context.identity.jobs.count("sync.failed").await.is_err();
            *context.store_failure.lock() = failure.filter(|_| !was_away);
            if let Some(request) = request.filter(|_| !was_away) {
                // If this fails, the request stays open.
                let _ = request.answer(context).await;
            }
            let pause = if was_away { Duration::ZERO } else { interval.saturating_sub(started.elapsed()) };
            let (ended, pause) = (Instant::now(), pause.max(SHORTEST_PAUSE.min(interval)));
            // However often a directory asks for a listing, it rests for as long as the last run took.
            let rest = started.elapsed();
            let is_early = || self.needs_listing() && ended.elapsed() >= rest;
            while ended.elapsed() < pause && !is_early() && requests::open(context).await.is_none() {
                sleep(POLL.min(pause.saturating_sub(ended.elapsed()))).await;
            }
        }
    }

    /// Waits for the chat servers. An operator's run waits for as long as they get through their leavers.
    async fn await_workers(&self, started: Instant, is_requested: bool) {
        let (context, interval) = (&self.engine.context, self.engine.context.settings.interval.0);
        let patience = if is_requested { interval.max(PATIENCE) } else { interval };
        let (mut since, mut least) = (if is_requested { Instant::now() } else { started }, usize::MAX);
        let is_creating =
            || is_requested && self.newcomers.borrow().is_busy() && self.tinode().is_some_and(Worker::is_up);
        while since.elapsed() < patience && (is_creating() || !self.workers.iter().all(Worker::is_settled)) {
            sleep(POLL / 5).await;
            if is_requested {
                let left = self.backlog();
                if left < least {
                    (since, least) = (Instant::now(), left);
                }
            } else if self.needs_listing() || requests::open(context).await.is_some() {
                break;
            }
        }
    }

    async fn run(&self, started: Instant, is_requested: bool) -> Result<(Run, Findings), Unavailable> {
        let (context, interval) = (&self.engine.context, self.engine.context.settings.interval.0);
        let started_at = context.identity.now();
        let outcome = self.begin_run(is_requested).await?;
        // The run must wait for the cut-offs that it has moved.
        self.workers.iter().for_each(Worker::look_for_sign_outs);
        let surveyed = started.elapsed();
        self.await_workers(started, is_requested).await;
        if let Some((survey, dead)) = outcome {
            let mut links = DeadLinks::judge(context, &survey, &dead).await?;
            if self.tinode().is_some_and(Worker::is_up) {
                links.mend(&self.engine, |change| self.journal.note(context, change)).await?;
            }
            let held = survey.removals.values().filter(|removal| removal.state == RemovalState::Held).count();
            let (problems, held) = (survey.problems, held + links.held.len());
            self.surveyed.replace(Findings { problems, held, linked: links.linked, ..Findings::default() });
        }

        let Findings { mut problems, held, linked, .. } = self.surveyed.borrow().clone();
        let of_workers: Vec<_> =
            self.workers.iter().flat_map(Worker::problems).chain(self.newcomers.borrow().problems()).collect();
        if !of_workers.is_empty() || !is_good(&problems, held) {
            self.spare_probes.take();
        }
        problems.extend(of_workers);
        let (counts, changes) = self.journal.take();
        let findings = Findings {
            held,
            targets_down: self
                .workers
                .iter()
                .filter(|worker| !worker.is_up())
                .map(|worker| worker.kind.name.to_owned())
                .collect(),
            delay_seconds: interval.max(surveyed).saturating_add(surveyed).as_secs(),
            linked,
            directories: (self.engine.directories.iter().zip(&self.watches))
                .map(|(directory, watch)| (directory.name().to_owned(), watch.describe()))
                .collect(),
            problems,
            ..Findings::default()
        };
        let good = is_good(&findings.problems, held);
        Ok((Run { started_at, seconds: status::seconds_since(started), good, counts, changes }, findings))
    }
}
