//! The users of one chat server that wait for their turn. Each is in it once, so it is bounded by their number.

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;
use std::time::{Duration, Instant};

use chatauth_identity::model::AccountId;

use crate::plan::DirectoryUser;

/// Long enough for a chat server to finish a login that we had just accepted.
const REPEAT_AFTER: Duration = Duration::from_millis(1500);
/// How often a user is looked for again whom the chat server may be making right now.
const MOST_REPEATS: u8 = 3;
/// How long each run may spend on users that are probably right.
const PROBING: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    /// An operator's command.
    Command,
    Access,
    Login,
    Change,
    FirstSight,
    Probe,
}

/// A user to look at. What they need is worked out from the store when their turn comes.
#[derive(Debug, Clone)]
pub(super) struct Job {
    pub priority: Priority,
    pub listed: Option<(AccountId, Rc<DirectoryUser>)>,
    /// Whether to ask the chat server, instead of believing our record.
    pub probes: bool,
    pub repeats: u8,
    pub outages: u8,
}

impl Job {
    pub fn new(priority: Priority, listed: Option<(AccountId, Rc<DirectoryUser>)>) -> Self {
        Self { priority, listed, probes: priority == Priority::Probe, repeats: 0, outages: 0 }
    }

    /// Whether a user who is missing is worth looking for again in a moment.
    pub fn may_find_new_user(&self) -> bool {
        self.priority <= Priority::Login && self.repeats < MOST_REPEATS
    }
}

#[derive(Default)]
pub(super) struct Queue {
    jobs: HashMap<String, Job>,
    /// One for each priority. A user whose job has moved up stays behind in the lower lane, and is skipped there.
    lanes: [VecDeque<String>; 6],
    later: VecDeque<(Instant, String, Job)>,
    /// The user last taken from each lane.
    cursors: [String; 6],
    probing_since: Option<Instant>,
}

impl Queue {
    pub fn push(&mut self, user: String, mut job: Job) {
        let waiting = self.jobs.remove(&user);
        if waiting.as_ref().is_none_or(|waiting| job.priority < waiting.priority) {
            self.lanes[job.priority as usize].push_back(user.clone());
        }
        if let Some(waiting) = waiting {
            job.priority = job.priority.min(waiting.priority);
            job.listed = job.listed.or(waiting.listed);
            job.probes |= waiting.probes;
            job.outages = job.outages.max(waiting.outages);
        }
        self.jobs.insert(user, job);
    }

    /// Queues a job again. If the user was queued meanwhile, that newer job's directory facts win.
    pub fn put_back(&mut self, user: String, mut job: Job) {
        job.listed.take_if(|_| self.jobs.get(&user).is_some_and(|waiting| waiting.listed.is_some()));
        self.push(user, job);
    }

    /// Replaces what the waiting jobs know from the directories, which may be as old as a chat server's outage.
    /// `look` is `None` for an account that is newer than the survey.
    pub fn refresh(&mut self, look: impl Fn(AccountId) -> Option<Option<Rc<DirectoryUser>>>) {
        for job in self.jobs.values_mut().chain(self.later.iter_mut().map(|(_, _, job)| job)) {
            if let Some((account, _)) = job.listed
                && let Some(listed) = look(account)
            {
                job.listed = listed.map(|listed| (account, listed));
            }
        }
    }

    pub fn repeat_later(&mut self, user: String, job: &Job) {
        let job = Job { probes: true, repeats: job.repeats + 1, ..job.clone() };
        self.later.push_back((Instant::now() + REPEAT_AFTER, user, job));
    }

    pub fn pop(&mut self) -> Option<(String, Job)> {
        while let Some((_, user, job)) = self.later.pop_front_if(|(due, _, _)| *due <= Instant::now()) {
            self.put_back(user, job);
        }
        loop {
            let lane = self.lanes.iter().position(|lane| !lane.is_empty())?;
            let user = self.lanes[lane].pop_front()?;
            if self.jobs.get(&user).is_none_or(|job| job.priority as usize != lane) {
                continue;
            }
            let job = self.jobs.remove(&user)?;
            if job.priority < Priority::FirstSight
                || self.probing_since.get_or_insert_with(Instant::now).elapsed() < PROBING
            {
                self.cursors[lane].clone_from(&user);
                return Some((user, job));
            }
        }
    }

    /// Whether anyone waits to be shut out or let in.
    pub fn has_urgent(&self) -> bool {
        self.lanes[..=Priority::Access as usize].iter().any(|lane| !lane.is_empty())
    }

    pub fn count(&self, priority: Priority) -> usize {
        self.jobs.values().filter(|job| job.priority == priority).count()
    }

    /// About how many turns are to come. Someone who is shut out needs a second one, for their chats.
    pub fn weight(&self) -> usize {
        let waiting = |lanes: &[VecDeque<String>]| lanes.iter().map(VecDeque::len).sum::<usize>();
        waiting(&self.lanes[..=Priority::Access as usize]) * 2
            + waiting(&self.lanes[Priority::Login as usize..=Priority::Change as usize])
    }

    pub fn contains(&self, user: &str) -> bool {
        self.jobs.contains_key(user)
    }

    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    /// Where the last run stopped in this lane.
    pub fn cursor(&self, priority: Priority) -> &str {
        &self.cursors[priority as usize]
    }

    pub fn allow_probing(&mut self) {
        self.probing_since = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_overtakes_the_queue_and_each_user_comes_once() {
        let mut queue = Queue::default();
        for (user, priority) in
            [("a", Priority::Change), ("b", Priority::Probe), ("b", Priority::Command), ("a", Priority::Probe)]
        {
            queue.push(user.to_owned(), Job::new(priority, None));
        }
        let order: Vec<_> = std::iter::from_fn(|| queue.pop()).map(|(user, job)| (user, job.priority)).collect();
        assert_eq!(order, [("b".to_owned(), Priority::Command), ("a".to_owned(), Priority::Change)]);
    }
}
