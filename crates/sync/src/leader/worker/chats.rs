//! A leaver's chats and groups on Tinode. A user's turn is short, and the next goes on where it stopped.

use std::time::{Duration, Instant};

use chatauth_identity::store::StoreError;
use chatauth_tinode::Error;

use super::stored_user::Draft;
use super::{Halt, Worker};
use crate::leader::queue::{Job, Priority};
use crate::records::{Access, Chats, LeftGroup};
use crate::report::Action;
use crate::target::{Failure, Target};
use crate::targets::Leaver;

const TURN: Duration = Duration::from_millis(250);
/// A record must stay small. Tinode knows the others too, so they are given back all the same.
const MOST_GROUPS: usize = 300;

impl Worker {
    /// Keeps as many of the user's groups as there is time for, so that nobody notices the suspension in them.
    /// [`Self::mute_chats`] does the rest, and tries again what has failed here.
    pub(super) async fn keep_groups_in_haste(&self, name: &str, started: Instant) {
        let (mut leaver, until) = (Leaver::new(name, &[]), started + 2 * TURN);
        // A slow Tinode, or other leavers, leave no time.
        let has_time = started.elapsed() < TURN && !self.queue.borrow().has_urgent();
        if let Some(root) = self.engine.tinode.as_ref().filter(|_| has_time)
            && leaver.prepare(root, started + TURN).await.is_ok()
        {
            let _ = leaver.keep_groups(root, until).await;
        }
    }

    pub(super) async fn mute_chats(
        &self,
        target: &mut dyn Target,
        name: &str,
        draft: &mut Draft,
        job: &Job,
    ) -> Result<(), Stop> {
        // Skipped if the user could not be shut out.
        let Some(root) = self.engine.tinode.as_ref().filter(|_| draft.user.is_shut()) else { return Ok(()) };
        let mut leaver = self.resume_work(name, draft).await?;
        let until = Instant::now() + TURN;
        let mut is_done = leaver.prepare(root, until).await?;
        if is_done && leaver.has_groups_to_keep() {
            let keep = async || leaver.keep_groups(root, Instant::now() + TURN).await;
            self.while_resumed(target, name, draft, keep).await?;
        }
        is_done = is_done && !leaver.has_groups_to_keep();
        if is_done {
            self.note_groups(draft, &leaver.groups);
        }
        is_done = is_done && leaver.mute(root, until).await?;
        self.end_turn(name, draft, job, leaver, is_done.then_some(Chats::Quiet))
    }

    pub(super) async fn restore(&self, name: &str, draft: &mut Draft, job: &Job) -> Result<(), Stop> {
        let Some(root) = &self.engine.tinode else { return Ok(()) };
        let mut leaver = self.resume_work(name, draft).await?;
        let is_done = leaver.restore(root, Instant::now() + TURN).await?;
        if is_done {
            self.note_groups(draft, &leaver.groups);
        }
        self.end_turn(name, draft, job, leaver, is_done.then_some(Chats::Untouched))
    }

    /// Gives one group to the heir that an operator has named.
    pub(super) async fn give_group(&self, target: &mut dyn Target, name: &str, draft: &mut Draft) -> Result<(), Stop> {
        let named = |(place, group): (usize, &LeftGroup)| Some((place, group.clone(), group.heir.clone()?));
        let Some((place, group, (login, uid))) = draft.user.groups.iter().enumerate().find_map(named) else {
            return Ok(());
        };
        let (Some(root), heir) = (&self.engine.tinode, uid.to_string()) else { return Ok(()) };
        let give = async || group.give(root, name, &heir).await;
        let refusal = if group.is_kept || !draft.user.is_shut() {
            give().await?
        } else {
            self.while_resumed(target, name, draft, give).await?
        };
        if refusal.is_some() {
            draft.user.groups[place] = LeftGroup { refusal, heir: None, ..group };
        } else {
            self.note_change(Some(&login), (Action::Group, format!("now owns {group}")));
            draft.user.groups.remove(place);
        }
        self.state.borrow_mut().leavers.remove(name);
        Ok(())
    }

    /// Forgets the groups that have found an owner without us.
    pub(super) async fn check_groups(&self, name: &str, draft: &mut Draft) {
        let (until, mut settled) = (Instant::now() + TURN, Vec::new());
        for group in draft.user.groups.iter().take_while(|_| Instant::now() < until) {
            if let Some(root) = &self.engine.tinode
                && group.is_settled(root, name).await == Ok(true)
            {
                settled.push(group.id.clone());
            }
        }
        draft.user.groups.retain(|group| !settled.contains(&group.id));
    }

    /// Tinode lets nobody change a suspended owner's group, and only their resume ends that.
    async fn while_resumed<T>(
        &self,
        target: &mut dyn Target,
        name: &str,
        draft: &mut Draft,
        work: impl AsyncFnOnce() -> Result<T, Error>,
    ) -> Result<T, Stop> {
        let before = std::mem::replace(&mut draft.user.access, Access::Changing);
        draft.save(&self.engine.context).await?;
        target.let_in(name).await?;
        let outcome = work().await;
        target.shut_out(name).await?;
        draft.user.access = before;
        Ok(outcome?)
    }

    /// After a failure, the work starts anew.
    async fn resume_work(&self, name: &str, draft: &mut Draft) -> Result<Leaver, Stop> {
        draft.user.chats = Chats::Changing;
        draft.save(&self.engine.context).await?;
        let begun = self.state.borrow_mut().leavers.remove(name);
        Ok(begun.unwrap_or_else(|| Leaver::new(name, &draft.user.groups)))
    }

    fn end_turn(
        &self,
        name: &str,
        draft: &mut Draft,
        job: &Job,
        leaver: Leaver,
        end: Option<Chats>,
    ) -> Result<(), Stop> {
        match (end, &leaver.refusal) {
            (Some(end), None) => draft.user.chats = end,
            (Some(_), Some(refusal)) => return Err(Failure::Refused(refusal.to_string()).into()),
            (None, _) => {
                self.state.borrow_mut().leavers.insert(name.to_owned(), leaver);
                self.queue.borrow_mut().put_back(name.to_owned(), Job::new(Priority::Change, job.listed.clone()));
            }
        }
        Ok(())
    }

    fn note_groups(&self, draft: &mut Draft, groups: &[LeftGroup]) {
        let (user, mut groups) = (&mut draft.user, groups.iter().take(MOST_GROUPS).cloned().collect::<Vec<_>>());
        for group in &mut groups {
            let known = user.groups.iter().find(|known| known.id == group.id);
            if group.is_kept && known.is_none_or(|known| !known.is_kept) {
                self.note_change(Some(&user.login), (Action::Group, format!("chatauth keeps their group {group}")));
            }
            group.heir = known.and_then(|known| known.heir.clone());
        }
        user.groups = groups;
    }
}

/// Why a turn ended early.
pub(super) enum Stop {
    Halt(Halt),
    Failure(Failure),
}

impl From<StoreError> for Stop {
    fn from(error: StoreError) -> Self {
        Self::Halt(error.into())
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        if let Failure::Down(cause) = failure { Self::Halt(Halt::Down(cause)) } else { Self::Failure(failure) }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Failure::from(error).into()
    }
}
