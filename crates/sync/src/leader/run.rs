//! The runs. They never overlap.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use tokio::time::sleep;

use super::Leader;
use super::follow::POLL;
use super::queue::{Job, Priority};
use super::worker::Worker;
use crate::dead_links::DeadLinks;
use crate::records::{Findings, RemovalState};
use crate::report::{Run, is_good};
use crate::survey::{CONFIRMING, RoundRobin, Survey, TargetPlan};
use crate::{requests, status};

/// How long a run that an operator waits for waits for the chat servers, at least.
const PATIENCE: Duration = Duration::from_secs(30);
/// The pause between runs that take longer than the interval.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// How many users that are probably right are asked about in a run. Each run goes on where the last one stopped.
const MOST_PROBES: usize = 1000;
/// The same limit for a server that needs several requests for each user.
const MOST_PROBES_BY_NAME: usize = 50;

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
            let is_early = |rest: Duration| self.needs_listing() && ended.elapsed() >= rest;
            let rest = started.elapsed();
            while ended.elapsed() < pause && !is_early(rest) && requests::open(context).await.is_none() {
                sleep(POLL.min(pause.saturating_sub(ended.elapsed()))).await;
            }
        }
    }

    /// Surveys until all leavers are confirmed, or no more can be. Also returns the accounts whose link is dead.
    async fn survey(&self, is_requested: bool) -> Result<(Survey, HashSet<AccountId>), Unavailable> {
        let _turn = self.surveying.lock().await;
        let (mut lists, has_news) = self.choose_listings(is_requested);
        self.engine.looks.set(self.engine.looks.get() + u64::from(has_news));
        self.workers.iter().for_each(Worker::begin_run);
        // A plan reads only records, and would miss the user of an account that was just deleted.
        while self.take_losses().await? {}
        if has_news || !self.engine.photos.are_known() {
            self.engine.refresh_photos().await;
        }
        loop {
            self.unlisted.take();
            let mut survey = Survey::take(&self.engine, &self.last_listing, lists.clone()).await?;
            survey.save_removals().await?;
            let dead = self.dispatch(&mut survey).await?;
            survey.save_entry_changes().await?;
            survey.remember(&mut self.last_listing.borrow_mut());
            self.check_servers();
            if !survey.is_cut_short() {
                return Ok((survey, dead));
            }
            lists.fill(true);
        }
    }

    /// Waits for the chat servers. An operator's run waits for as long as they get through their leavers.
    async fn await_workers(&self, started: Instant, is_requested: bool) {
        let (context, interval) = (&self.engine.context, self.engine.context.settings.interval.0);
        let patience = if is_requested { interval.max(PATIENCE) } else { interval };
        let (mut since, mut least) = (if is_requested { Instant::now() } else { started }, usize::MAX);
        while since.elapsed() < patience && !self.workers.iter().all(Worker::is_settled) {
            sleep(POLL / 5).await;
            if !is_requested && (self.needs_listing() || requests::open(context).await.is_some()) {
                break;
            }
            let left = self.workers.iter().map(Worker::backlog).sum();
            if is_requested && left < least {
                (since, least) = (Instant::now(), left);
            }
        }
    }

    async fn run(&self, started: Instant, is_requested: bool) -> Result<(Run, Findings), Unavailable> {
        let (context, interval) = (&self.engine.context, self.engine.context.settings.interval.0);
        let started_at = context.identity.now();
        let (survey, dead) = self.survey(is_requested).await?;
        // The run must wait for the cut-offs that it has moved.
        self.workers.iter().for_each(Worker::look_for_sign_outs);
        let surveyed = started.elapsed();
        self.await_workers(started, is_requested).await;
        let mut links = DeadLinks::judge(&self.engine.context, &survey, &dead).await?;
        if self.tinode().is_some_and(Worker::is_up) {
            links.mend(&self.engine, |change| self.journal.note(context, change)).await?;
        }

        let mut problems = survey.problems;
        problems.extend(self.workers.iter().flat_map(Worker::problems));
        let held =
            survey.removals.values().filter(|removal| removal.state == RemovalState::Held).count() + links.held.len();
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
            linked: links.linked,
            directories: (self.engine.directories.iter().zip(&self.watches))
                .map(|(directory, watch)| (directory.name().to_owned(), watch.describe()))
                .collect(),
            problems,
            ..Findings::default()
        };
        let good = is_good(&findings.problems, held);
        Ok((Run { started_at, seconds: status::seconds_since(started), good, counts, changes }, findings))
    }

    /// Hands the workers all that is to do, and returns the accounts whose link is known to be dead.
    async fn dispatch(&self, survey: &mut Survey) -> Result<HashSet<AccountId>, Unavailable> {
        survey.accounts.iter().for_each(|account| self.expect_expiry(account));
        let mut target_plans = Vec::new();
        for worker in &self.workers {
            let most_probes = if worker.kind.by_name { MOST_PROBES_BY_NAME } else { MOST_PROBES };
            let round_robins = [(Priority::FirstSight, MOST_PROBES), (Priority::Probe, most_probes)]
                .map(|(lane, most)| RoundRobin::after(worker.queue.borrow().cursor(lane), most));
            let target_plan = survey.plan(worker.kind, round_robins).await?;
            for user_plan in target_plan
                .changes
                .iter()
                .filter(|user_plan| user_plan.steps.first().is_some_and(|step| step.is_about_access()))
            {
                worker.push(user_plan.user.clone(), Job::new(Priority::Access, None));
            }
            target_plans.push(target_plan);
        }
        let (confirming, mut dead) = (Instant::now() + CONFIRMING, HashSet::new());
        for (worker, mut target_plan) in self.workers.iter().zip(target_plans) {
            survey.confirm_leaves(&mut target_plan, confirming).await;
            let TargetPlan { changes, first_sights, probes, dead_links, other_users, problems } = target_plan;
            worker.queue.borrow_mut().allow_probing();
            worker.queue.borrow_mut().refresh(|account| survey.place_of(account).map(|place| survey.listed(place)));
            for (priority, target_plan) in [
                (Priority::Change, changes.into_iter().map(|user_plan| (user_plan.user, user_plan.owner)).collect()),
                (Priority::FirstSight, first_sights.chosen()),
                (Priority::Probe, probes.chosen()),
            ] {
                for (user, owner) in target_plan {
                    let listed = owner.and_then(|owner| Some((survey.accounts[owner].id, survey.listed(owner)?)));
                    worker.push(user, Job::new(priority, listed));
                }
            }
            worker.forget_solved_problems();
            worker.other_users.borrow_mut().extend(other_users);
            dead.extend(dead_links);
            survey.problems.extend(problems);
        }
        Ok(dead)
    }
}
