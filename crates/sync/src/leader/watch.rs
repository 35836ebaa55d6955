//! Follows the changes of each directory that reports them. A report is only a hint to look: the search by id and the
//! guard decide, as they do in a run.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use chatauth_identity::Unavailable;
use chatauth_identity::directory::{Name, Silence};
use chatauth_identity::model::{AccountId, AccountKey};
use tokio::time::sleep;

use super::Leader;
use super::follow::POLL;
use super::hints::{MOST_HINTS, Need, Watch};
use super::queue::Priority;
use crate::engine::Source;
use crate::report::Watching;
use crate::survey::Survey;

/// A directory that reports its changes is still listed after this many intervals, in case it has left one out.
const LIST_EVERY: u32 = 40;
const LONGEST_UNLISTED: Duration = Duration::from_mins(20);
const SHORTEST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
const RETRY_IF_UNABLE: Duration = Duration::from_mins(5);
/// How long the first run waits, so that its listing need not be repeated once the reports start.
const FIRST_WAIT: Duration = Duration::from_secs(3);

impl Leader {
    /// Never returns.
    pub(super) async fn listen_to(&self, source: Source<'_>) {
        let (settings, watch) = (&self.engine.context.settings, &self.watches[source.index]);
        if !settings.follow_changes {
            watch.state.replace(Some(Err(Watching::turned_off())));
            return std::future::pending().await;
        }
        let (interval, groups, mut pause) = (settings.interval.0, source.watched(), SHORTEST_RETRY);
        loop {
            let (started, hear) = (Instant::now(), |report| watch.hear(report));
            let silence = tokio::select! {
                silence = source.directory.watch(&groups, interval, &hear) => silence,
                () = watch.restart.notified() => Silence::Lost("sync has gone over to another server".to_owned()),
            };
            if watch.is_following() {
                tracing::info!(directory = source.directory.name(), cause = %silence, "sync lists at its interval for now");
            }
            pause = match silence {
                Silence::Unable(_) => RETRY_IF_UNABLE,
                Silence::Lost(_) if started.elapsed() > RETRY_IF_UNABLE => SHORTEST_RETRY,
                // Each start costs a listing, so reports that keep stopping must not start too often.
                Silence::Lost(_) if watch.is_following() => (pause * 3 / 2).min(interval.max(LONGEST_RETRY)),
                Silence::Lost(_) => (pause * 2).min(LONGEST_RETRY),
            };
            watch.state.replace(Some(Err(silence)));
            sleep(pause).await;
        }
    }

    pub(super) async fn await_watches(&self) {
        let started = Instant::now();
        while started.elapsed() < FIRST_WAIT && self.watches.iter().any(|watch| watch.state.borrow().is_none()) {
            sleep(POLL / 25).await;
        }
    }

    pub(super) fn needs_listing(&self) -> bool {
        self.watches.iter().any(Watch::needs_listing)
    }

    /// For a run that begins: whether to list each directory, and whether any may have changed since the last run.
    pub(super) fn choose_listings(&self, lists_all: bool) -> (Vec<bool>, bool) {
        let interval = self.engine.context.settings.interval.0;
        let longest = interval.saturating_mul(LIST_EVERY).min(LONGEST_UNLISTED);
        let (last, mut has_news) = (self.last_listing.borrow(), false);
        let choose = |(index, watch): (usize, &Watch)| {
            let is_recent = last.directories[index].as_ref().is_some_and(|listed| listed.at.elapsed() < longest);
            let (lists, may_have_changed) = watch.begin_run(lists_all || !is_recent);
            has_news |= may_have_changed;
            lists
        };
        let lists = self.watches.iter().enumerate().map(choose).collect();
        (lists, has_news)
    }

    /// Reports from one server say nothing of what another shows, which may lag.
    pub(super) fn check_servers(&self) {
        for (directory, watch) in self.engine.directories.iter().zip(&self.watches) {
            if watch.is_following() && directory.server_in_use().is_some_and(|it| Some(it) != watch.server.get()) {
                watch.restart.notify_waiters();
            }
        }
    }

    /// Never returns.
    pub(super) async fn follow_hints(&self) {
        loop {
            sleep(POLL).await;
            let _turn = self.surveying.lock().await;
            // The next run reports an outage of the store, and lists everyone.
            if self.take_hints().await.is_err() {
                self.last_listing.borrow_mut().directories.fill(None);
            }
            self.check_servers();
        }
    }

    async fn take_hints(&self) -> Result<(), Unavailable> {
        let context = &self.engine.context;
        let mut ids = self.last_listing.borrow_mut().take_due(context.identity.now());
        ids.extend(self.regrouped.take());
        let (mut accounts, mut has_named_all) = (Vec::new(), true);
        for source in self.engine.sources() {
            let watch = &self.watches[source.index];
            let mut hints = watch.take_hints();
            // A run decides about a directory that could not be listed, or that may have lost everyone.
            let Some(users) = self.last_listing.borrow().directories[source.index].as_ref().map(|it| it.users) else {
                continue;
            };
            if hints.entries() >= users.max(2) {
                watch.ask_for_listing(Need::WhenQuiet);
                continue;
            }
            if hints.groups {
                let started = Instant::now();
                hints.names.extend(self.changed_members(source.index).await);
                watch.groups_due.set(Some(Instant::now() + (started.elapsed() * 4).min(context.settings.interval.0)));
            }
            has_named_all &= hints.names.is_empty();
            let (named, creates_users) =
                (self.last_listing.borrow().named(&hints.names), context.settings.create_users);
            // Only a listing finds someone without an account who has joined a required group. One name stands for nobody.
            if creates_users
                && hints.groups
                && named.len() + 1 < hints.names.len()
                && !source.directory.settings().required_groups.is_empty()
            {
                watch.ask_for_listing(Need::WhenQuiet);
            }
            ids.extend(named);
            for entry in hints.users.into_iter().map(AccountKey::Entry) {
                match context.summary(&entry).await? {
                    Some(account) => accounts.push(account),
                    None => self.newcomers.borrow_mut().extend(creates_users.then_some(entry)),
                }
            }
            for entry in hints.moved_away {
                match context.summary(&AccountKey::Entry(entry)).await? {
                    Some(account) => accounts.push(account),
                    None => watch.ask_for_listing(Need::Now),
                }
            }
        }
        // Those who have had their first login since the last run have no names here yet.
        if !has_named_all {
            ids.extend(self.unlisted.take());
        }
        for id in ids {
            accounts.extend(context.summary(&AccountKey::Id(id)).await?);
        }
        if accounts.is_empty() {
            return Ok(());
        }
        self.spare_probes.take();
        let mut survey = Survey::of_some(&self.engine, &self.last_listing, accounts).await?;
        if survey.may_begin_a_mass_change() && !self.watches.iter().all(Watch::is_quiet) {
            self.watches.iter().for_each(|watch| watch.ask_for_listing(Need::WhenQuiet));
            return Ok(());
        }
        survey.save_removals().await?;
        self.newcomers.borrow_mut().extend(survey.newcomers().map(|(_, key)| key));
        for (place, account) in survey.accounts.iter().enumerate() {
            let priority = if survey.has_new_access(place) { Priority::Access } else { Priority::Change };
            self.touch(account.id, priority, survey.listed(place)).await?;
        }
        survey.save_entry_changes().await?;
        survey.remember(&mut self.last_listing.borrow_mut());
        Ok(())
    }

    async fn changed_members(&self, directory: usize) -> HashSet<Name> {
        let rooms = self.engine.rooms();
        self.engine.refresh_rooms(|index| index == directory).await;
        if self.engine.rooms().rooms != rooms.rooms {
            self.watches[directory].ask_for_listing(Need::Now);
            return HashSet::new();
        }
        let source = self.engine.sources().swap_remove(directory);
        let now = source.directory.group_members(source.groups()).await;
        let mut last = self.last_listing.borrow_mut();
        let changed = now.ok().zip(last.directories[source.index].as_mut()).and_then(|(now, listed)| {
            let changed = now.changed_since(&listed.members);
            listed.members = now;
            changed.filter(|names| names.len() <= MOST_HINTS)
        });
        changed.unwrap_or_else(|| {
            self.watches[source.index].ask_for_listing(Need::Now);
            HashSet::new()
        })
    }

    /// Call this for an account that is new or has changed.
    pub(super) fn note_unlisted(&self, account: AccountId) {
        if self.watches.iter().any(Watch::is_following) {
            self.unlisted.borrow_mut().insert(account);
        }
    }
}
