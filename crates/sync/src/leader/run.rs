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
use crate::status;
use crate::survey::{RoundRobin, Survey, TargetPlan};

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
        loop {
            let (started, request) = (Instant::now(), status::open_request(context).await);
            let outcome = async {
                let (run, findings) = self.run(started, request.is_some()).await?;
                status::publish(context, run, findings, request).await
            };
            if let Err(cause) = outcome.await {
                tracing::warn!(cause = cause.to_string(), "a run of sync failed in the store");
                sleep(SHORTEST_PAUSE).await;
                continue;
            }
            let (ended, pause) =
                (Instant::now(), interval.saturating_sub(started.elapsed()).max(SHORTEST_PAUSE.min(interval)));
            while ended.elapsed() < pause && status::open_request(context).await.is_none() {
                sleep(POLL.min(pause.saturating_sub(ended.elapsed()))).await;
            }
        }
    }

    async fn run(&self, started: Instant, is_requested: bool) -> Result<(Run, Findings), Unavailable> {
        let (context, interval) = (&self.engine.context, self.engine.context.settings.interval.0);
        let started_at = context.identity.now();
        self.workers.iter().for_each(Worker::begin_run);
        // A plan reads only records, and would miss the user of an account that was just deleted.
        while self.take_losses().await? {}
        let mut survey = Survey::take(&self.engine).await?;
        survey.save_removals().await?;
        let dead = self.dispatch(&mut survey).await?;
        survey.save_entry_changes().await?;
        // The run must wait for the cut-offs that it has moved.
        self.workers.iter().for_each(Worker::look_for_sign_outs);
        let (surveyed, patience) = (started.elapsed(), if is_requested { interval.max(PATIENCE) } else { interval });

        let waiting_since = if is_requested { Instant::now() } else { started };
        while waiting_since.elapsed() < patience && !self.workers.iter().all(Worker::is_settled) {
            sleep(POLL / 5).await;
            if !is_requested && status::open_request(context).await.is_some() {
                break;
            }
        }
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
        let (confirming, mut dead) = (Instant::now(), HashSet::new());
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
