//! Applies changes to one chat server. Each server has its own worker, so one that is slow delays only itself.

mod chats;
mod existing_users;
mod owners;
mod rooms;
mod sign_outs;
mod steps;
mod stored_user;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;
use std::time::Duration;

use chatauth_identity::Unavailable;
use chatauth_identity::model::{AccountId, Login};
use chatauth_identity::store::StoreError;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::journal::Journal;
use super::queue::{Job, Priority, Queue};
use crate::engine::Engine;
use crate::report::{Action, Change, Problem};
use crate::target::{Failure, Kind, Target};
use crate::targets::Leaver;
use sign_outs::Schedule;

const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A job that meets this many outages of a server that otherwise answers must stop holding up the others.
const MOST_OUTAGES: u8 = 3;

pub(super) struct Worker {
    pub kind: Kind,
    engine: Rc<Engine>,
    journal: Rc<Journal>,
    pub queue: RefCell<Queue>,
    /// The users that accounts have under other names than their logins, as after a rename.
    pub other_users: RefCell<BTreeSet<(AccountId, String)>>,
    state: RefCell<State>,
    sign_outs: RefCell<Schedule>,
    wake: Notify,
}

#[derive(Default)]
struct State {
    /// `None` before the first answer or failure.
    contact: Option<Result<(), String>>,
    /// Why the server, though it was up, failed the last check.
    refusal: Option<Failure>,
    has_failed_in_this_run: bool,
    /// Whether this run has yet to check the server and its rooms.
    is_check_due: bool,
    /// The priority of the job under way.
    working_on: Option<Priority>,
    /// Where the check of the rooms goes on.
    next_room: usize,
    /// The id of each room that exists.
    rooms: Vec<Option<String>>,
    /// What is wrong with each room, by its index. Nobody is added to these rooms in this run.
    room_problems: BTreeMap<usize, Problem>,
    /// What went wrong with each user.
    problems: BTreeMap<String, Problem>,
    /// The problems that each user's record has gained during this run. The next run finds them in the store.
    found_in_this_run: HashMap<String, Vec<Problem>>,
    /// By user, the work on their chats that is under way.
    leavers: HashMap<String, Leaver>,
    existing_users: existing_users::Progress,
    /// Whether a run has filled `other_users` yet.
    knows_other_users: bool,
}

/// Why a job must be tried again.
enum Halt {
    Down(String),
    Store(StoreError),
}

impl From<StoreError> for Halt {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<Unavailable> for Halt {
    fn from(cause: Unavailable) -> Self {
        Self::Store(cause.into())
    }
}

impl Worker {
    pub fn new(kind: Kind, engine: &Rc<Engine>, journal: &Rc<Journal>) -> Self {
        let (engine, journal) = (Rc::clone(engine), Rc::clone(journal));
        Self {
            kind,
            engine,
            journal,
            queue: RefCell::default(),
            other_users: RefCell::default(),
            state: RefCell::default(),
            sign_outs: RefCell::default(),
            wake: Notify::new(),
        }
    }

    pub fn push(&self, user: String, job: Job) {
        self.queue.borrow_mut().push(user, job);
        self.wake.notify_one();
    }

    pub fn push_other_users(&self, account: AccountId, job: &Job) {
        for user in self.other_users_of(account) {
            self.push(user, job.clone());
        }
    }

    fn other_users_of(&self, account: AccountId) -> Vec<String> {
        let users = self.other_users.borrow();
        let users = users.range((account, String::new())..).take_while(|(owner, _)| *owner == account);
        users.map(|(_, user)| user.clone()).collect()
    }

    pub fn begin_run(&self) {
        let mut state = self.state.borrow_mut();
        (state.is_check_due, state.has_failed_in_this_run) = (true, false);
        state.found_in_this_run.clear();
        self.sign_outs.borrow_mut().begin_run();
        self.wake.notify_one();
    }

    /// Drops the problems of users who are not queued. Call it after a run has queued everyone who needs work.
    pub fn forget_solved_problems(&self) {
        self.state.borrow_mut().problems.retain(|user, _| self.queue.borrow().contains(user));
        self.state.borrow_mut().knows_other_users = true;
    }

    /// Whether waiting for this worker would bring nothing more.
    pub fn is_settled(&self) -> bool {
        let state = self.state.borrow();
        let is_done = !state.is_check_due && state.working_on.is_none() && self.queue.borrow().is_empty();
        (is_done && self.sign_outs.borrow().is_settled()) || (state.has_failed_in_this_run && !self.is_up())
    }

    /// How many users wait for more than a look.
    pub fn backlog(&self) -> usize {
        self.queue.borrow().weight() + self.sign_outs.borrow().awaited()
    }

    pub fn is_up(&self) -> bool {
        self.state.borrow().contact == Some(Ok(()))
    }

    pub fn problems(&self) -> Vec<Problem> {
        let (state, queue, place) = (self.state.borrow(), self.queue.borrow(), self.kind.name);
        let mut problems: Vec<_> = state.problems.values().chain(state.room_problems.values()).cloned().collect();
        problems.extend(state.found_in_this_run.values().flatten().cloned());
        problems.extend(state.existing_users.problems.iter().cloned());
        problems.extend(state.refusal.iter().map(|refusal| Problem::serious(place, refusal.to_string())));
        problems.extend(self.sign_outs.borrow().problems(place));
        let waiting = |priority| queue.count(priority) + usize::from(state.working_on == Some(priority));
        match &state.contact {
            None => problems.push(Problem::serious(place, "it has not answered yet")),
            Some(Err(cause)) => problems.push(Problem::serious(place, cause)),
            Some(Ok(())) if waiting(Priority::Change) == 0 => {}
            Some(Ok(())) => {
                problems.push(Problem::minor(place, format!("changes wait for {} users", waiting(Priority::Change))));
            }
        }
        if let count @ 1.. = waiting(Priority::Access) {
            problems.push(Problem::serious(place, format!("users who wait to be shut out or let in: {count}")));
        }
        problems
    }

    /// Never returns.
    pub async fn serve(&self, mut target: Box<dyn Target>) {
        let mut pause = SHORTEST_PAUSE;
        loop {
            match self.take_turn(&mut *target).await {
                Ok(true) => {
                    pause = SHORTEST_PAUSE;
                    // The embedded store never makes us wait.
                    tokio::task::yield_now().await;
                }
                Ok(false) => {
                    let pause = self.sign_outs.borrow().time_to_next().unwrap_or(SHORTEST_PAUSE).min(SHORTEST_PAUSE);
                    let _ = timeout(pause, self.wake.notified()).await;
                }
                Err(Halt::Store(error)) => {
                    tracing::debug!(server = self.kind.name, cause = error.to_string(), "sync will try again");
                    sleep(SHORTEST_PAUSE).await;
                }
                Err(Halt::Down(cause)) => {
                    self.note_outage(cause);
                    let _ = timeout(pause, self.wake.notified()).await;
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            }
        }
    }

    /// Returns whether there was anything to do.
    async fn take_turn(&self, target: &mut dyn Target) -> Result<bool, Halt> {
        let checks = self.state.borrow().is_check_due && !self.queue.borrow().has_urgent();
        if checks || !self.is_up() {
            let refusal = unless_down(target.ping().await)?.err();
            let mut state = self.state.borrow_mut();
            (state.contact, state.refusal) = (Some(Ok(())), refusal);
        }
        if Box::pin(self.take_sign_out(target)).await? {
            return Ok(true);
        }
        if checks {
            let is_done = self.open_rooms(target).await? && Box::pin(self.match_existing_users(target)).await?;
            self.state.borrow_mut().is_check_due = !is_done;
            return Ok(true);
        }
        let Some((user, mut job)) = self.queue.borrow_mut().pop() else { return Ok(false) };
        self.state.borrow_mut().working_on = Some(job.priority);
        let outcome = if self.kind.by_name {
            Box::pin(self.handle_by_owner(target, &user, &job)).await
        } else {
            self.handle(target, &user, &job).await
        };
        self.state.borrow_mut().working_on = None;
        job.outages += u8::from(matches!(outcome, Err(Halt::Down(_))));
        match &outcome {
            Err(Halt::Down(cause)) if job.outages >= MOST_OUTAGES => {
                let problem = Problem { login: Some(user.clone()), ..Problem::serious(self.kind.name, cause) };
                self.state.borrow_mut().problems.insert(user, problem);
            }
            Err(_) => self.queue.borrow_mut().put_back(user, job),
            Ok(()) => {}
        }
        outcome.map(|()| true)
    }

    fn note_outage(&self, cause: String) {
        let mut state = self.state.borrow_mut();
        if !matches!(&state.contact, Some(Err(known)) if *known == cause) {
            tracing::warn!(server = self.kind.name, cause, "sync cannot use a chat server, and keeps trying");
        }
        (state.contact, state.has_failed_in_this_run) = (Some(Err(cause)), true);
    }

    fn note_change(&self, login: Option<&Login>, (action, detail): (Action, String)) {
        let change = Change { target: self.kind.name.to_owned(), login: login.cloned(), action, detail };
        self.journal.note(&self.engine.context, change);
    }
}

/// An outage stops the job. Any other failure is the caller's to handle.
fn unless_down<T>(outcome: Result<T, Failure>) -> Result<Result<T, Failure>, Halt> {
    match outcome {
        Err(Failure::Down(cause)) => Err(Halt::Down(cause)),
        other => Ok(other),
    }
}
