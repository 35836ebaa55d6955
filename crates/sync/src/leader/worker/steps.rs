//! Carries out one user's plan. Whatever a crash could make us forget is stored before it is sent.

use std::time::{Duration, Instant};

use chatauth_identity::audit;
use chatauth_identity::directory::Photo;

use super::chats::Stop;
use super::stored_user::{self, Draft, Facts};
use super::{Halt, Worker, unless_down};
use crate::context::{SOURCE, fingerprint};
use crate::leader::queue::{Job, Priority};
use crate::plan::{self, DesiredAccess, DesiredState, DirectoryUser, Step};
use crate::records::{Access, ChatUser, Chats, Root};
use crate::report::Problem;
use crate::target::{Failure, Kind, PhotoChange, Profile, Target, UserState};

/// How long Tinode must report a deleted account's user as missing before we stop trying to shut them out.
const SURELY_GONE: Duration = Duration::from_mins(5);

struct UserJob<'a> {
    target: &'a mut dyn Target,
    name: &'a str,
    facts: &'a Facts,
    listed: Option<&'a DirectoryUser>,
    draft: Draft,
}

/// Whether the chat server changed.
type Done = Result<Result<bool, Failure>, Halt>;

impl Worker {
    pub(super) async fn handle(&self, target: &mut dyn Target, name: &str, job: &Job) -> Result<(), Halt> {
        let context = &self.engine.context;
        let Some((facts, draft)) = stored_user::read(context, self.kind, name).await? else { return Ok(()) };
        let listed =
            job.listed.as_ref().filter(|(account, _)| facts.owner.as_ref().is_some_and(|owner| owner.id == *account));
        let (listed, list) = (listed.map(|(_, listed)| &**listed), self.engine.rooms());
        let whole = (facts.owner.as_ref())
            .map(|owner| DirectoryUser::completed(listed, owner, &facts.groups, &list, context.settings.name_tags));
        let mut user_job = UserJob { target, name, facts: &facts, listed: whole.as_ref(), draft };
        let desired =
            DesiredState { access: facts.wanted(context), listed: user_job.listed, is_current: facts.is_current };
        let (is_tinode, user) = (self.kind == Kind::TINODE, &user_job.draft.user);
        let is_missed = user.is_absent && (is_tinode || job.priority == Priority::Login);
        let is_begun = self.state.borrow().leavers.contains_key(name);
        // A login through the OpenID provider may just have made the user, and a chat admin may have opened a leaver.
        if job.probes || is_missed || (is_tinode && user.is_shut() && user.chats != Chats::Quiet && !is_begun) {
            self.probe(&mut user_job, desired.access).await?;
        }
        let is_unknown = is_tinode && user_job.draft.user.is_absent;
        let outcome = if is_unknown { Ok(()) } else { self.take_steps(&mut user_job, desired, job).await };

        let UserJob { mut draft, .. } = user_job;
        let (user, now) = (&mut draft.user, context.identity.now());
        if is_tinode {
            // A user who must be shut out or let in does not wait for the next run.
            let is_due = plan::plan(self.kind, desired, user, &[]).first().is_some_and(|step| step.is_about_access());
            if user.is_absent && is_due && job.may_find_new_user() && (user.missed_at.is_none() || job.repeats > 0) {
                self.queue.borrow_mut().repeat_later(name.to_owned(), job);
            }
            user.missed_at = user.is_absent.then(|| user.missed_at.unwrap_or(now));
            user.root = facts
                .owner
                .as_ref()
                .map_or(user.root, |owner| plan::root(user.root, owner, listed, self.engine.token_serial()));
            if matches!(user.root, Root::Former(_)) && context.settings.has_plugin {
                self.end_root_tokens(name).await?;
                user.root = Root::Ended;
            }
        }
        if user.is_absent && self.kind.by_name && job.may_find_new_user() {
            self.queue.borrow_mut().repeat_later(name.to_owned(), job);
        } else if user.is_absent && facts.owner.is_none() && user.missed_at.is_none_or(|at| at.until(now) > SURELY_GONE)
        {
            return Ok(draft.remove(context).await?);
        }
        draft.save(context).await?;
        let problems = plan::problems(self.kind, &draft.user, desired.access == DesiredAccess::Admitted);
        let found = &mut self.state.borrow_mut().found_in_this_run;
        drop(if problems.is_empty() { found.remove(name) } else { found.insert(name.to_owned(), problems) });
        outcome
    }

    async fn probe(&self, user_job: &mut UserJob<'_>, wanted: DesiredAccess<'_>) -> Result<(), Halt> {
        let user = &mut user_job.draft.user;
        let stays_out = matches!(wanted, DesiredAccess::ShutOut(_)) && user.is_shut();
        if !self.kind.keeps_state {
            user.is_absent |=
                stays_out && unless_down(user_job.target.shut_out(user_job.name).await)? == Err(Failure::NoUser);
            return Ok(());
        }
        match unless_down(user_job.target.state(user_job.name).await)? {
            // A chat admin may open a user whom no account has, but not a leaver.
            Ok(state) => {
                if stays_out && state == UserState::Open && (user_job.facts.owner.is_some() || user.is_absent) {
                    user.access = Access::Open;
                }
                let is_overruled = match state {
                    UserState::Open => stays_out && user.is_shut(),
                    UserState::Shut => wanted == DesiredAccess::Admitted && user.access == Access::Open,
                };
                if std::mem::replace(&mut user.is_overruled, is_overruled) != is_overruled {
                    self.state.borrow_mut().leavers.remove(user_job.name);
                }
                user.is_absent = false;
                self.check_groups(user_job.name, &mut user_job.draft).await;
            }
            Err(failure) => user.is_absent |= failure == Failure::NoUser,
        }
        Ok(())
    }

    async fn take_steps(&self, user_job: &mut UserJob<'_>, desired: DesiredState<'_>, job: &Job) -> Result<(), Halt> {
        let (mut rooms, mut problem) = (self.state.borrow().rooms.clone(), None);
        rooms.resize(self.engine.rooms().rooms.len(), None);
        let steps = plan::plan(self.kind, desired, &user_job.draft.user, &rooms);
        for &step in &steps {
            let must_yield = self.state.borrow().is_check_due || self.queue.borrow().has_urgent();
            if !step.is_about_access() && must_yield {
                let rest = Job { priority: job.priority.max(Priority::Login), probes: false, ..job.clone() };
                self.queue.borrow_mut().put_back(user_job.name.to_owned(), rest);
                break;
            }
            let (action, detail) = step.describe(desired.access, &self.engine.rooms());
            let done = match step {
                Step::ShutOut => self.shut_out(user_job, job).await,
                Step::LetIn => self.let_in(user_job).await,
                Step::Mute => {
                    unnoted(Box::pin(self.mute_chats(user_job.target, user_job.name, &mut user_job.draft, job)).await)
                }
                Step::Restore => unnoted(Box::pin(self.restore(user_job.name, &mut user_job.draft, job)).await),
                Step::GiveGroup => {
                    unnoted(Box::pin(self.give_group(user_job.target, user_job.name, &mut user_job.draft)).await)
                }
                Step::Join(room) | Step::Leave(room) => {
                    self.move_member(user_job, room, step == Step::Join(room)).await
                }
                Step::Name => set_name(user_job).await,
                Step::Photo => self.set_photo(user_job).await,
                Step::Tags => set_tags(user_job).await,
            };
            let user = &mut user_job.draft.user;
            match done? {
                Ok(true) => self.note_change(Some(&user.login), (action, detail)),
                Ok(false) => {}
                Err(Failure::NoUser) => {
                    note_absence(self.kind, user, step);
                    break;
                }
                Err(Failure::Unfinished) => {
                    let rest = Job { priority: job.priority.max(Priority::Change), probes: false, ..job.clone() };
                    self.queue.borrow_mut().put_back(user_job.name.to_owned(), rest);
                    break;
                }
                // They are shut out, and lose the room once that is possible.
                Err(_) if matches!((step, desired.access), (Step::Leave(_), DesiredAccess::ShutOut(_))) => {}
                Err(failure) => {
                    let message = format!("{} ({detail}) failed: {failure}", action.in_words());
                    let serious = matches!(step, Step::ShutOut | Step::Join(_) | Step::Leave(_));
                    let new = Problem { serious, ..Problem::minor(self.kind.name, message) }.of(&user.login);
                    if problem.is_none() && self.state.borrow().problems.get(user_job.name) != Some(&new) {
                        let failure = Failure::Refused(format!("{}: {failure}", self.kind.name));
                        audit::record(&SOURCE, action.event(), user.login.as_str(), Err(&failure));
                    }
                    problem.get_or_insert(new);
                }
            }
        }
        let problems = &mut self.state.borrow_mut().problems;
        match problem {
            Some(problem) => drop(problems.insert(user_job.name.to_owned(), problem)),
            None if steps.is_empty() => {}
            None => drop(problems.remove(user_job.name)),
        }
        Ok(())
    }

    async fn shut_out(&self, user_job: &mut UserJob<'_>, job: &Job) -> Done {
        let started = Instant::now();
        self.turn_around(user_job);
        if self.kind == Kind::TINODE {
            user_job.draft.user.chats = Chats::Changing;
        }
        if user_job.draft.user.access == Access::Open && self.kind.keeps_state {
            match unless_down(user_job.target.state(user_job.name).await)? {
                Ok(UserState::Open) => {
                    (user_job.draft.user.access, user_job.draft.user.is_absent) = (Access::Changing, false);
                }
                Ok(UserState::Shut) => {
                    (user_job.draft.user.access, user_job.draft.user.is_absent) = (Access::ShutAlready, false);
                    return Ok(Ok(false));
                }
                Err(failure) => return Ok(Err(failure)),
            }
            user_job.draft.save(&self.engine.context).await?;
            if self.kind == Kind::TINODE {
                Box::pin(self.keep_groups_in_haste(user_job.name, started)).await;
            }
        }
        let outcome = unless_down(user_job.target.shut_out(user_job.name).await)?;
        if outcome.is_ok() {
            user_job.draft.user.access = Access::Shut;
            if !self.kind.keeps_state {
                // A login that we had just accepted may open its session only now.
                self.queue.borrow_mut().repeat_later(user_job.name.to_owned(), job);
            }
        }
        Ok(outcome.map(|()| true))
    }

    async fn let_in(&self, user_job: &mut UserJob<'_>) -> Done {
        self.turn_around(user_job);
        let is_ours = user_job.draft.user.access != Access::ShutAlready;
        if is_ours && self.kind.keeps_state {
            user_job.draft.user.access = Access::Changing;
            user_job.draft.save(&self.engine.context).await?;
            if let Err(failure) = unless_down(user_job.target.let_in(user_job.name).await)? {
                return Ok(Err(failure));
            }
        }
        user_job.draft.user.access = Access::Open;
        Ok(Ok(is_ours))
    }

    /// Before a user is shut out or let in: clears the notes about their earlier state.
    fn turn_around(&self, user_job: &mut UserJob<'_>) {
        user_job.draft.user.is_overruled = false;
        self.state.borrow_mut().leavers.remove(user_job.name);
    }

    async fn move_member(&self, user_job: &mut UserJob<'_>, index: usize, joins: bool) -> Done {
        let is_barred = joins && self.state.borrow().room_problems.contains_key(&index);
        let room = self.state.borrow().rooms.get(index).cloned().flatten();
        let Some(room) = room.filter(|_| !is_barred) else { return Ok(Ok(false)) };
        user_job.draft.user.rooms.insert(room.clone(), false);
        user_job.draft.save(&self.engine.context).await?;
        let outcome = if joins {
            user_job.target.join(&room, user_job.name).await
        } else {
            user_job.target.leave(&room, user_job.name).await
        };
        match unless_down(outcome)? {
            Ok(()) if joins => drop(user_job.draft.user.rooms.insert(room, true)),
            Ok(()) => drop(user_job.draft.user.rooms.remove(&room)),
            Err(failure @ (Failure::NoRoom | Failure::RoomFull(_))) => {
                return self.note_room_failure(index, &failure).await.map(|()| Ok(false));
            }
            Err(failure) => return Ok(Err(failure)),
        }
        Ok(Ok(true))
    }

    async fn set_photo(&self, user_job: &mut UserJob<'_>) -> Done {
        let photo = match self.read_photo(user_job).await {
            Some(Ok(photo)) => photo,
            Some(Err(failure)) => return Ok(Err(failure)),
            None => return Ok(Ok(false)),
        };
        let new = photo.as_ref().map(|photo| fingerprint(&photo.bytes));
        if new == user_job.draft.user.photo {
            return Ok(Ok(false));
        }
        let profile = Profile { name: None, photo: Some(photo.as_ref().map_or(PhotoChange::Remove, PhotoChange::Set)) };
        Ok(unless_down(user_job.target.set_profile(user_job.name, &profile).await)?
            .inspect(|_| user_job.draft.user.photo = new))
    }

    /// `None` if someone must be shut out before a slow directory has answered. The next run comes back to the photo.
    async fn read_photo(&self, user_job: &UserJob<'_>) -> Option<Result<Option<Photo>, Failure>> {
        let directory = self.engine.directories.iter().nth(user_job.listed?.directory)?;
        let entry = user_job.facts.owner.as_ref()?.entry.as_ref()?.to_ref();
        let urgent = async {
            while !self.queue.borrow().has_urgent() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        tokio::select! {
            photo = directory.read_photo_of(&entry) => Some(photo.map_err(|cause| Failure::Refused(cause.to_string()))),
            () = urgent => None,
        }
    }
}

async fn set_name(user_job: &mut UserJob<'_>) -> Done {
    let name = user_job.listed.and_then(|listed| listed.name.as_deref());
    let outcome = unless_down(user_job.target.set_profile(user_job.name, &Profile { name, photo: None }).await)?;
    Ok(outcome.inspect(|_| user_job.draft.user.name = name.map(str::to_owned)))
}

async fn set_tags(user_job: &mut UserJob<'_>) -> Done {
    let (user, new) = (&mut user_job.draft.user, user_job.listed.and_then(|it| it.tags.clone()).unwrap_or_default());
    let outcome = unless_down(user_job.target.replace_tags(user_job.name, &user.tags, &new).await)?;
    Ok(outcome.inspect(|_| user.tags = new))
}

/// For a step that notes its own changes.
fn unnoted(outcome: Result<(), Stop>) -> Done {
    match outcome {
        Ok(()) => Ok(Ok(false)),
        Err(Stop::Failure(failure)) => Ok(Err(failure)),
        Err(Stop::Halt(halt)) => Err(halt),
    }
}

fn note_absence(kind: Kind, user: &mut ChatUser, step: Step) {
    user.is_absent = true;
    user.access = match step {
        // Tinode may be wrong, so the step stays due.
        _ if kind == Kind::TINODE => user.access,
        Step::ShutOut => Access::ShutAlready,
        Step::LetIn => Access::Open,
        _ => user.access,
    };
}
