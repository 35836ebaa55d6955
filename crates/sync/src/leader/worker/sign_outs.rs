//! Applies the cut-offs that wait for one chat server.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use chatauth_identity::Unavailable;
use chatauth_identity::cut_offs::{Cause, CutOff};
use chatauth_identity::model::AccountKey;

use super::{Halt, Worker};
use crate::leader::queue::Queue;
use crate::report::{Action, Problem};
use crate::sign_outs::{MARGIN, Pending, Stage};
use crate::target::{Failure, Target};

const REPEAT_AFTER: Duration = Duration::from_secs(1);
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

/// When each waiting cut-off gets its turn. It is read from the store, so losing it loses nothing.
pub(super) struct Schedule {
    /// By the record's key.
    turns: HashMap<String, Turn>,
    /// The keys of the turns that were due when they were last sorted. The next is at the end.
    order: Vec<String>,
    /// `None` if no other turn will become due.
    sort_again_at: Option<Instant>,
    is_outdated: bool,
    /// When to read the waiting cut-offs again. The more there are, the longer we wait.
    read_again_at: Instant,
}

#[derive(Clone)]
struct Turn {
    cut_off: CutOff,
    /// When this process first saw it. Another replica's clock says nothing of how long ago the cut-off was stored.
    noticed: Instant,
    due: Instant,
    was_tried: bool,
    /// Whether the current run waits for its next try.
    is_awaited: bool,
    problem: Option<Problem>,
}

impl Turn {
    fn is_leaver(&self) -> bool {
        self.cut_off.cause == Cause::ShutOut
    }
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            turns: HashMap::new(),
            order: Vec::new(),
            sort_again_at: None,
            is_outdated: true,
            read_again_at: Instant::now(),
        }
    }
}

impl Schedule {
    pub fn is_settled(&self) -> bool {
        !self.is_outdated && self.turns.values().all(|turn| !turn.is_awaited)
    }

    /// A run tries again at once what has failed.
    pub fn begin_run(&mut self) {
        for turn in self.turns.values_mut().filter(|turn| turn.problem.is_some()) {
            (turn.due, turn.is_awaited) = (Instant::now(), true);
        }
        self.sort_again_at = Some(Instant::now());
    }

    pub fn awaited(&self) -> usize {
        self.turns.values().filter(|turn| turn.is_awaited).count()
    }

    pub fn time_to_next(&self) -> Option<Duration> {
        let reading = self.is_outdated.then_some(self.read_again_at);
        let next = self.sort_again_at.into_iter().chain(reading).min()?;
        Some(next.saturating_duration_since(Instant::now()))
    }

    pub fn problems(&self, place: &str) -> Vec<Problem> {
        let is_late = |turn: &&Turn| !turn.was_tried && turn.noticed.elapsed() > MARGIN * 5;
        let late = Some(self.turns.values().filter(is_late).count()).filter(|count| *count > 0);
        let late = late.map(|count| Problem::serious(place, format!("users who wait to be signed out: {count}")));
        self.turns.values().filter_map(|turn| turn.problem.clone()).chain(late).collect()
    }

    /// A leaver has been shut out already, so others come first. Otherwise the latest does, so that a command need not
    /// wait behind a mass change.
    fn sort(&mut self) {
        let now = Instant::now();
        let mut due: Vec<_> = self.turns.iter().filter(|(_, turn)| turn.due <= now).collect();
        due.sort_by_key(|(_, turn)| {
            let CutOff { cause, at, .. } = turn.cut_off;
            Reverse((turn.was_tried.then_some(turn.due), turn.is_leaver(), cause != Cause::SignOut, Reverse(at)))
        });
        self.order = due.into_iter().map(|(key, _)| key.clone()).collect();
        let next = self.turns.values().map(|turn| turn.due).filter(|due| now < *due).min();
        // The more there are, the longer this order stays.
        self.sort_again_at = next.map(|next| next.max(now + now.elapsed() * 10));
    }

    /// The next turn, unless it must wait for the worker's queue.
    fn take(&mut self, queue: &Queue) -> Option<(String, Turn)> {
        if self.sort_again_at.is_some_and(|at| at <= Instant::now()) {
            self.sort();
        }
        let turn = self.turns.get(self.order.last()?);
        // Those that keep failing must leave time for everything else.
        let waits =
            |turn: &Turn| (turn.is_leaver() && queue.has_urgent()) || (turn.problem.is_some() && !queue.is_empty());
        let turn = turn.filter(|turn| !waits(turn))?.clone();
        // It is due again if the work on it is cut off.
        self.expect(Instant::now() + REPEAT_AFTER);
        Some((self.order.pop()?, turn))
    }

    fn expect(&mut self, due: Instant) {
        self.sort_again_at = Some(self.sort_again_at.map_or(due, |at| at.min(due)));
    }
}

impl Worker {
    pub fn look_for_sign_outs(&self) {
        self.sign_outs.borrow_mut().is_outdated = true;
        if self.is_up() {
            self.wake.notify_one();
        }
    }

    /// Returns whether one was due.
    pub(super) async fn take_sign_out(&self, target: &mut dyn Target) -> Result<bool, Halt> {
        self.read_sign_outs().await?;
        let Some((key, turn)) = self.sign_outs.borrow_mut().take(&self.queue.borrow()) else { return Ok(false) };
        let records = self.engine.context.records();
        let stored = records.get::<Pending>(&key).await?;
        let Some(pending) = stored.value.as_ref().filter(|pending| pending.cut_off == turn.cut_off) else {
            self.sign_outs.borrow_mut().turns.remove(&key);
            self.look_for_sign_outs();
            return Ok(true);
        };
        let is_last = turn.noticed.elapsed() >= MARGIN + target.repeats_for();
        let outcome = if pending.stage == Stage::OwnerIsBack && !is_last {
            Ok(true)
        } else {
            self.sign_out(target, pending).await
        };
        let (pause, problem) = match &outcome {
            Ok(has_user) if is_last || !has_user => {
                records.commit(records.remove(&stored).into_iter().collect()).await?;
                self.sign_outs.borrow_mut().turns.remove(&key);
                return Ok(true);
            }
            Ok(_) => {
                if pending.stage == Stage::Waiting {
                    let repeating = Pending { stage: Stage::Repeating, ..pending.clone() };
                    records.commit(vec![records.replace(&stored, &repeating)?]).await?;
                }
                (REPEAT_AFTER, None)
            }
            Err(Failure::Unfinished) => (LOOK_AGAIN_AFTER, None),
            Err(failure) => {
                let problem = Problem::serious(self.kind.name, format!("sign out failed: {failure}"));
                // A refusal is likely to last until someone changes a setting.
                let pause = turn.noticed.elapsed() / if matches!(failure, Failure::Down(_)) { 10 } else { 2 };
                (pause.clamp(REPEAT_AFTER, LONGEST_RETRY), Some(problem.of(&pending.login)))
            }
        };
        let (due, is_awaited) = (Instant::now() + pause, outcome == Err(Failure::Unfinished));
        let mut schedule = self.sign_outs.borrow_mut();
        schedule.turns.insert(key, Turn { due, was_tried: true, is_awaited, problem, ..turn });
        schedule.expect(due);
        if let Err(Failure::Down(cause)) = outcome { Err(Halt::Down(cause)) } else { Ok(true) }
    }

    /// Returns whether the account has a user there.
    async fn sign_out(&self, target: &mut dyn Target, pending: &Pending) -> Result<bool, Failure> {
        let CutOff { account, at, cause, .. } = pending.cut_off;
        let users: BTreeSet<String> = if self.kind.by_name {
            self.users_of(target, account, &pending.login).await.map_err(|halt| match halt {
                Halt::Down(cause) => Failure::Down(cause),
                Halt::Store(error) => Failure::Refused(error.to_string()),
            })?
        } else if self.kind.by_account {
            [account.to_string()].into()
        } else {
            pending.uid.iter().map(ToString::to_string).collect()
        };
        let mut has_user = false;
        for user in users {
            match target.sign_out(&user, at).await {
                Err(Failure::NoUser) => {}
                outcome => has_user = outcome.map(|()| true)?,
            }
        }
        // Shutting out is reported as that.
        if has_user && pending.stage == Stage::Waiting && !matches!(cause, Cause::ShutOut | Cause::Unlink) {
            self.note_change(Some(&pending.login), (Action::SignOut, cause.in_words().to_owned()));
        }
        Ok(has_user)
    }

    /// A level that fell under an earlier release has moved no cut-off.
    pub(super) async fn end_root_tokens(&self, user: &str) -> Result<(), Unavailable> {
        let identity = &self.engine.context.identity;
        if let Ok(uid) = user.parse()
            && identity.cut_offs.generation(uid).await?.is_first()
        {
            let key = AccountKey::Uid(uid);
            identity.accounts.cut_off(&key, Cause::Level, || Ok(Vec::new())).await.map_err(Unavailable::new)?;
        }
        Ok(())
    }

    async fn read_sign_outs(&self) -> Result<(), Halt> {
        let started = Instant::now();
        if !self.sign_outs.borrow().is_outdated || started < self.sign_outs.borrow().read_again_at {
            return Ok(());
        }
        let mut found = Vec::new();
        let each = |key, pending: Pending| found.push((key, pending.cut_off));
        self.engine.context.records().each(&Pending::prefix(self.kind), each).await?;
        let (noticed, mut schedule) = (Instant::now(), self.sign_outs.borrow_mut());
        let mut known = std::mem::take(&mut schedule.turns);
        for (key, cut_off) in found {
            let new =
                Turn { cut_off, noticed, due: noticed + MARGIN, was_tried: false, is_awaited: true, problem: None };
            let turn = known.remove(&key).filter(|turn| turn.cut_off == cut_off).unwrap_or(new);
            schedule.turns.insert(key, turn);
        }
        schedule.sort();
        (schedule.is_outdated, schedule.read_again_at) = (false, noticed + started.elapsed() * 10);
        Ok(())
    }
}
