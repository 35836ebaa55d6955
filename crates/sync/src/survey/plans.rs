//! The plan for every user of one chat server.

use std::collections::{HashMap, HashSet};
use std::time::Instant;

use chatauth_identity::Unavailable;
use chatauth_identity::model::{AccountId, Login};

use super::{RoundRobin, Survey};
use crate::plan::{self, DesiredAccess, DesiredState, DirectoryUser, Step};
use crate::records::{Access, ChatUser, Root};
use crate::report::{Action, Change, Problem};
use crate::target::Kind;

const FORMER_ROOT: &str = "this user is root no longer, but the tokens that Tinode gave them still are; turn on \
                           tinode.plugin, or raise token.serial_num in tinode.conf and restart Tinode, which signs \
                           everyone out";

pub(crate) struct UserPlan {
    pub user: String,
    /// The account's place in the survey.
    pub owner: Option<usize>,
    pub steps: Vec<Step>,
    /// The login to show in the report. `None` if the steps change nothing in chat.
    login: Option<Login>,
}

#[derive(Default)]
pub(crate) struct TargetPlan {
    pub changes: Vec<UserPlan>,
    /// Users whose profile we have never compared. It is probably right.
    pub first_sights: RoundRobin,
    /// Users whose state may have changed in the chat server.
    pub probes: RoundRobin,
    /// The accounts whose uid Tinode did not know before this run.
    pub dead_links: Vec<AccountId>,
    /// The users that accounts have under other names than their logins.
    pub other_users: Vec<(AccountId, String)>,
    pub problems: Vec<Problem>,
}

impl Survey {
    pub async fn plan(&self, kind: Kind, [first_sights, probes]: [RoundRobin; 2]) -> Result<TargetPlan, Unavailable> {
        let context = &self.engine.context;
        let users =
            self.accounts.iter().enumerate().filter_map(|(place, account)| Some((account.user_on(kind)?, place)));
        let mut holders: HashMap<String, usize> = users.collect();
        let (rooms, prefix, mut target_plan) = (
            context.room_ids(kind, &self.engine.rooms()).await?,
            ChatUser::key(kind, ""),
            TargetPlan { first_sights, probes, ..TargetPlan::default() },
        );
        let (mut taken, mut known_by_id) = (Vec::new(), HashSet::new());
        let recorded = context.records().each(&prefix, |key, record: ChatUser| {
            let user = key.strip_prefix(&prefix).unwrap_or_default();
            let (holder, has_external_id) = (holders.remove(user), record.has_external_id);
            known_by_id.extend(has_external_id.then_some(record.account));
            let owner = self.examine(kind, &rooms, (user.to_owned(), holder), Some(record), &mut target_plan);
            taken.extend(holder.filter(|_| owner != holder).map(|holder| (&self.accounts[holder], has_external_id)));
        });
        recorded.await?;
        // Those whose login is the name of someone else's user, and who have no other.
        for (holder, has_external_id) in taken.into_iter().filter(|(holder, _)| !known_by_id.contains(&holder.id)) {
            if kind.has_external_ids {
                target_plan.probes.offer(holder.login.to_string(), None);
            }
            target_plan.problems.extend((!has_external_id).then(|| name_is_taken(kind, &holder.login)));
        }
        for (count, (user, holder)) in holders.into_iter().enumerate() {
            self.examine(kind, &rooms, (user, Some(holder)), None, &mut target_plan);
            if count % 1000 == 0 {
                tokio::task::yield_now().await;
            }
        }
        Ok(target_plan)
    }

    /// Returns the place of the user's account.
    fn examine(
        &self,
        kind: Kind,
        rooms: &[Option<String>],
        (user, holder): (String, Option<usize>),
        record: Option<ChatUser>,
        target_plan: &mut TargetPlan,
    ) -> Option<usize> {
        let recorded = record.as_ref().and_then(|record| self.place_of(record.account));
        let [holder_account, recorded] = [holder, recorded].map(|place| place.map(|place| &self.accounts[place]));
        let account = plan::owner(kind, record.as_ref(), holder_account, recorded);
        let (never_signed_in, is_stored) = (kind.by_account && record.is_none(), record.is_some());
        let record = record.or_else(|| account.map(ChatUser::new))?;
        let owner = account.and_then(|account| self.place_of(account.id));
        let (access, listed) = (self.wanted(owner), owner.and_then(|owner| self.listed(owner)));
        let is_current = owner == holder || record.has_external_id;
        let whole = owner.filter(|_| kind.keeps_state).map(|owner| self.completed(owner, listed.as_deref()));
        let mut steps = plan::plan(kind, DesiredState { access, listed: whole.as_ref(), is_current }, &record, rooms);
        let is_out = matches!(access, DesiredAccess::ShutOut(_));

        let mut is_outdated = account.is_some_and(|account| account.id != record.account)
            || steps.iter().any(|step| step.is_about_chats())
            || (kind == Kind::TINODE && record.is_absent);
        steps.retain(|step| !step.is_about_chats());
        if record.is_overruled || !record.groups.is_empty() {
            let record = account.map_or_else(|| record.clone(), |account| record.clone().owned_by(account));
            target_plan.problems.extend(plan::problems(kind, &record, access == DesiredAccess::Admitted));
        }
        match account {
            Some(account) if kind == Kind::TINODE => {
                let root = plan::root(record.root, account, listed.as_deref(), self.engine.token_serial());
                is_outdated |= root != record.root;
                if matches!(root, Root::Former(_)) && self.engine.context.settings.has_plugin {
                    is_outdated = true;
                } else if matches!(root, Root::Former(_)) && !is_out && !record.is_absent {
                    target_plan.problems.push(Problem::minor(kind.name, FORMER_ROOT).of(&account.login));
                }
                target_plan.dead_links.extend(record.is_absent.then_some(account.id));
            }
            Some(account) if owner != holder => target_plan.other_users.push((account.id, user.clone())),
            _ => {}
        }

        let is_first_sight = (&record.name, record.photo) == (&None, None)
            && steps.iter().all(|step| matches!(step, Step::Name | Step::Photo))
            && account.zip(listed).is_some_and(|(account, listed)| account.name == listed.name);
        let is_quiet =
            never_signed_in || record.is_absent || (record.access == Access::ShutAlready && steps == [Step::LetIn]);
        if !is_outdated && steps.is_empty() {
            let may_change = kind.keeps_state && (record.is_absent || ((is_out || is_stored) && owner.is_some()));
            if kind == Kind::TINODE || may_change {
                target_plan.probes.offer(user, owner);
            }
            return owner;
        } else if !is_outdated && is_first_sight {
            target_plan.first_sights.offer(user, owner);
            return owner;
        }
        let login =
            (!steps.is_empty() && !is_quiet).then(|| account.map_or(record.login, |account| account.login.clone()));
        target_plan.changes.push(UserPlan { user, owner, steps, login });
        owner
    }

    fn completed(&self, place: usize, listed: Option<&DirectoryUser>) -> DirectoryUser {
        let (engine, account) = (&self.engine, &self.accounts[place]);
        DirectoryUser::completed(
            listed,
            account,
            self.own_groups(place),
            &engine.rooms(),
            engine.context.settings.name_tags,
        )
    }

    /// Searches for each person who is to lose a room, because a listing alone may be wrong.
    pub async fn confirm_leaves(&mut self, target_plan: &mut TargetPlan, until: Instant) {
        let leaves = |user_plan: &&mut UserPlan| user_plan.steps.iter().any(|step| matches!(step, Step::Leave(_)));
        let leaving: Vec<&mut UserPlan> = target_plan.changes.iter_mut().filter(leaves).collect();
        self.confirm(&leaving.iter().filter_map(|user_plan| user_plan.owner).collect::<Vec<_>>(), until).await;
        for user_plan in leaving {
            let Some(owner) = user_plan.owner else { continue };
            let whole = self.completed(owner, self.listed(owner).as_deref());
            user_plan.steps.retain(|step| match step {
                Step::Leave(room) => whole.in_groups[*room] == Some(false),
                _ => true,
            });
        }
    }

    /// What a run would do on one chat server, but for unlinking.
    pub async fn preview(&self, kind: Kind, target_plan: &TargetPlan) -> Result<Vec<Change>, Unavailable> {
        let (context, list, mut changes) = (&self.engine.context, self.engine.rooms(), Vec::new());
        let change = |login, (action, detail)| Change { target: kind.name.to_owned(), login, action, detail };
        for (room, stored) in list.rooms.iter().zip(context.rooms(kind, &list).await?) {
            if !room.is_gone() && stored.is_none_or(|stored| !stored.is_as_wanted(kind, room)) {
                changes.push(change(None, (Action::Room, room.name.clone())));
            }
        }
        for user_plan in target_plan.changes.iter().filter(|user_plan| user_plan.login.is_some()) {
            let described = user_plan.steps.iter().map(|step| step.describe(self.wanted(user_plan.owner), &list));
            changes.extend(described.map(|step| change(user_plan.login.clone(), step)));
        }
        let newcomers = self.newcomers().filter(|_| kind == Kind::TINODE);
        changes.extend(newcomers.map(|(login, _)| change(Some(login.clone()), (Action::Create, String::new()))));
        Ok(changes)
    }
}

fn name_is_taken(kind: Kind, login: &Login) -> Problem {
    let message = format!(
        "the user {login} there belongs to the person who had this login before, so its new holder cannot use it. \
         Give them another login, or that user with its history: chatauth sync hand-over {login}"
    );
    Problem::minor(kind.name, message).of(login)
}
