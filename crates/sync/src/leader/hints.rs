//! What one directory has reported, until it is acted on.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::mem::take;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use chatauth_identity::directory::{Name, Report, Silence};
use chatauth_identity::model::EntryId;
use tokio::sync::Notify;

use crate::report::Watching;

/// After more changes than this, a listing is cheaper.
pub(super) const MOST_HINTS: usize = 1000;
/// Hints wait until none has come for this long, so that the guard sees a mass change whole.
const QUIET: Duration = Duration::from_millis(1200);
const LONGEST_GATHERING: Duration = Duration::from_millis(2500);

#[derive(Default, Clone)]
pub(super) struct Hints {
    pub users: HashSet<EntryId>,
    pub moved_away: HashSet<EntryId>,
    pub names: HashSet<Name>,
    pub groups: bool,
}

impl Hints {
    fn add(&mut self, more: Self) {
        self.users.extend(more.users.into_iter().chain(more.moved_away));
        self.names.extend(more.names);
        self.groups |= more.groups;
    }

    pub fn entries(&self) -> usize {
        self.users.len() + self.moved_away.len() + self.names.len()
    }
}

/// Why a directory must be listed before its time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    /// Reports may have been missed, or one may concern anyone.
    Now,
    /// A mass change is under way. The listing waits for its end, or for the next run.
    WhenQuiet,
}

#[derive(Default)]
pub(super) struct Watch {
    /// The method, or why there are no reports. `None` before the first try.
    pub state: RefCell<Option<Result<&'static str, Silence>>>,
    pub server: Cell<Option<SocketAddr>>,
    pub restart: Notify,
    /// When to read the groups again at the earliest. Large ones must not be read all the time.
    pub groups_due: Cell<Option<Instant>>,
    hints: RefCell<Hints>,
    first_heard: Cell<Option<Instant>>,
    last_heard: Cell<Option<Instant>>,
    /// The hints that were followed since the last run began.
    followed: RefCell<Hints>,
    /// Those from before it. They are followed once more, since a report can be ahead of the server that answers our
    /// search, as behind a load balancer.
    again: RefCell<Hints>,
    listing: Cell<Option<Need>>,
}

impl Watch {
    pub fn hear(&self, report: Report) {
        let mut hints = self.hints.borrow_mut();
        self.last_heard.set(Some(Instant::now()));
        self.first_heard.set(self.first_heard.get().or(self.last_heard.get()));
        match report {
            Report::Started { server, method } => {
                self.state.replace(Some(Ok(method)));
                self.server.set(server);
                self.ask_for_listing(Need::Now);
            }
            Report::User(id) => drop(hints.users.insert(id)),
            Report::MovedAway(id) => drop(hints.moved_away.insert(id)),
            Report::Deleted(name) => drop(hints.names.insert(name)),
            Report::Groups => hints.groups = true,
            Report::Everything => self.ask_for_listing(Need::Now),
        }
        if hints.entries() > MOST_HINTS {
            *hints = Hints::default();
            self.ask_for_listing(Need::WhenQuiet);
        }
    }

    pub fn is_quiet(&self) -> bool {
        self.last_heard.get().is_none_or(|at| at.elapsed() >= QUIET)
    }

    /// The hints to follow now.
    pub fn take_hints(&self) -> Hints {
        let is_ripe = self.is_quiet() || self.first_heard.get().is_some_and(|at| at.elapsed() >= LONGEST_GATHERING);
        if !is_ripe || self.listing.get().is_some() {
            return Hints::default();
        }
        self.first_heard.set(None);
        let mut hints = self.hints.take();
        if self.groups_due.get().is_some_and(|due| Instant::now() < due) {
            self.hints.borrow_mut().groups = take(&mut hints.groups);
        }
        self.followed.borrow_mut().add(hints.clone());
        hints.add(self.again.take());
        hints
    }

    pub fn ask_for_listing(&self, need: Need) {
        self.listing.set(self.listing.get().max(Some(need)));
    }

    pub fn needs_listing(&self) -> bool {
        self.listing.get().is_some_and(|need| need == Need::Now || self.is_quiet())
    }

    /// For a run that begins: whether it lists the directory, and whether that may have changed since the last run.
    pub fn begin_run(&self, is_due: bool) -> (bool, bool) {
        let (lists, followed) = (self.listing.take().is_some() || is_due || !self.is_following(), self.followed.take());
        let has_news = lists || followed.entries() > 0 || followed.groups;
        if !lists {
            self.again.borrow_mut().add(followed);
        }
        (lists, has_news)
    }

    pub fn is_following(&self) -> bool {
        matches!(*self.state.borrow(), Some(Ok(_)))
    }

    pub fn describe(&self) -> Watching {
        Watching::of(self.state.borrow().clone().unwrap_or(Err(Silence::Unable("it has not answered yet".to_owned()))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_to_a_group_is_kept_while_the_groups_may_not_be_read() {
        let watch = Watch::default();
        watch.groups_due.set(Some(Instant::now() + Duration::from_hours(1)));
        watch.hear(Report::Groups);
        assert!(!watch.take_hints().groups, "it was just heard");
        watch.last_heard.set(None);
        assert!(!watch.take_hints().groups);
        watch.groups_due.set(None);
        assert!(watch.take_hints().groups);
    }
}
