//! Whose a user is, on a server that knows users by name. Synapse knows someone who signs in through our OpenID provider
//! by their account's id, and their user's name need not be their login. Only a user without such an id is found by login.

use std::collections::BTreeSet;

use chatauth_identity::model::{AccountId, AccountKey, Login};

use super::stored_user::{self, Draft};
use super::{Halt, Worker, unless_down};
use crate::account::Summary;
use crate::leader::queue::Job;
use crate::name_records::{HandedOver, Stranger};
use crate::notes;
use crate::plan::DesiredAccess;
use crate::records::{Access, ChatUser};
use crate::report::Problem;
use crate::target::{Failure, Target};

impl Worker {
    /// Handles the user of this name, and the user that the account with this login has under another name.
    pub(super) async fn handle_by_owner(&self, target: &mut dyn Target, name: &str, job: &Job) -> Result<(), Halt> {
        let context = &self.engine.context;
        let holder = stored_user::holder(context, self.kind, name).await?;
        let ids = ask_for_ids(target, name).await?;
        self.note_owner(name, ids.as_deref().unwrap_or_default(), holder.as_ref()).await?;
        let Some((facts, mut draft)) = stored_user::read(context, self.kind, name).await? else { return Ok(()) };

        let (account, has_external_id) = (draft.user.account, draft.user.has_external_id);
        if let Some(holder) = holder.filter(|holder| holder.id != account || !has_external_id) {
            match target.user_of(holder.id).await.map_err(doubt)? {
                Some(other) if other != name => {
                    let ids = ask_for_ids(target, &other).await?;
                    self.note_owner(&other, &ids.unwrap_or_default(), Some(&holder)).await?;
                    self.handle_owned(target, &other, job).await?;
                }
                None if holder.id != account && self.kind.has_external_ids && job.may_find_new_user() => {
                    self.queue.borrow_mut().repeat_later(name.to_owned(), job);
                }
                _ => {}
            }
        }

        if ids.is_none() || self.is_owned(target, name, &draft).await? {
            return self.handle_owned(target, name, job).await;
        } else if facts.owner.is_none() {
            return Ok(draft.remove(context).await?);
        }
        let is_out = matches!(facts.wanted(context), DesiredAccess::ShutOut(_));
        (draft.user.is_absent, draft.user.access) = (true, if is_out { Access::ShutAlready } else { Access::Open });
        Ok(draft.save(context).await?)
    }

    /// The users whom a sign-out of this account concerns, on a server that knows users by name. The account may have
    /// been deleted. `login` was its login at the cut-off.
    pub(super) async fn users_of(
        &self,
        target: &mut dyn Target,
        account: AccountId,
        login: &Login,
    ) -> Result<BTreeSet<String>, Halt> {
        let (context, mut users) = (&self.engine.context, BTreeSet::new());
        let holder = context.summary(&AccountKey::Id(account)).await?;
        let mut names: BTreeSet<String> = holder.iter().filter_map(|holder| holder.user_on(self.kind)).collect();
        names.insert(login.to_string());
        names.extend(self.other_users_of(account));
        if !self.state.borrow().knows_other_users {
            let prefix = ChatUser::key(self.kind, "");
            let each = |key: String, user: ChatUser| {
                names.extend(key.strip_prefix(&prefix).filter(|_| user.account == account).map(str::to_owned));
            };
            context.records().each(&prefix, each).await?;
        }
        for name in names {
            let Some(ids) = ask_for_ids(target, &name).await? else { continue };
            let is_theirs = match stored_user::read(context, self.kind, &name).await? {
                Some((_, draft)) if ids.is_empty() => {
                    draft.user.account == account && self.is_owned(target, &name, &draft).await?
                }
                _ => ids.contains(&account),
            };
            users.extend(is_theirs.then_some(name));
        }
        users.extend(target.user_of(account).await.map_err(doubt)?);
        Ok(users)
    }

    /// Whether the record's account has the user, who exists, or only the same name.
    async fn is_owned(&self, target: &mut dyn Target, name: &str, draft: &Draft) -> Result<bool, Halt> {
        let (context, user) = (&self.engine.context, &draft.user);
        if user.has_external_id || user.is_seen {
            return Ok(true);
        } else if context.records().get::<Stranger>(&ChatUser::key(self.kind, name)).await?.value.is_some() {
            return Ok(false);
        } else if !draft.is_blank() && !user.is_absent {
            return Ok(true);
        } else if target.user_of(user.account).await.map_err(doubt)?.is_some() {
            return Ok(false);
        } else if user.entry.is_some() || user.is_absent {
            return Ok(user.entry.is_some());
        }
        let Some(account) = context.account(&AccountKey::Id(user.account)).await? else { return Ok(false) };
        Ok(self.may_have_used(&account, target.facts_of(name).await.map_err(doubt)?.as_ref()))
    }

    async fn handle_owned(&self, target: &mut dyn Target, name: &str, job: &Job) -> Result<(), Halt> {
        let (records, key) = (self.engine.context.records(), ChatUser::key(self.kind, name));
        let (handed_over, mut problem) = (records.get::<HandedOver>(&key).await?, None);
        if handed_over.value.is_some() {
            match unless_down(target.sign_out(name, self.engine.context.identity.now()).await)? {
                Ok(()) | Err(Failure::NoUser) => {
                    records.commit(records.remove(&handed_over).into_iter().collect()).await?;
                }
                Err(failure) => problem = Some(format!("the earlier holder's sessions go on: {failure}")),
            }
        }
        self.handle(target, name, job).await?;
        // A chat admin's lock leaves us nothing to shut, but it does not stop pushes.
        let is_locked = |user: ChatUser| {
            !user.is_absent && (user.access == Access::ShutAlready || (user.access == Access::Shut && job.probes))
        };
        if records.get::<ChatUser>(&key).await?.value.is_some_and(is_locked)
            && let Err(failure) = unless_down(target.stop_pushes(name).await)?
        {
            problem = Some(format!("pushes go on: {failure}"));
        }
        if let Some(message) = problem {
            let problem = Problem { login: Some(name.to_owned()), ..Problem::serious(self.kind.name, message) };
            self.state.borrow_mut().problems.insert(name.to_owned(), problem);
        }
        Ok(())
    }

    /// Makes the user's record name an account among `ids`, which Synapse has for them. Of several, the one that the
    /// record names keeps the user, unless `claimant` is the same person.
    async fn note_owner(&self, name: &str, ids: &[AccountId], claimant: Option<&Summary>) -> Result<(), Halt> {
        let (context, records) = (&self.engine.context, self.engine.context.records());
        let (stored, known) = notes::read_user(records, &ChatUser::key(self.kind, name)).await?;
        // An account's name alone does not show that it had sessions there.
        let earlier = known.clone().filter(|user| user.has_external_id || user.is_seen || user.access != Access::Open);
        let mut changes = Vec::new();
        let Some(mut user) = known.or_else(|| claimant.map(ChatUser::new)) else { return Ok(()) };
        if ids.is_empty() && !user.has_external_id {
            return Ok(());
        }
        user.has_external_id = !ids.is_empty();
        let claimant = claimant.filter(|claimant| user.is_free_for(claimant)).map(|claimant| claimant.id);
        let known_id = claimant.into_iter().chain([user.account]).find(|id| ids.contains(id));
        if let Some(id) = known_id.or(ids.first().copied()) {
            if user.is_absent {
                (user.is_absent, user.access) = (false, Access::Open);
            }
            match context.summary(&AccountKey::Id(id)).await? {
                Some(owner) => {
                    if earlier.is_some_and(|earlier| !earlier.is_free_for(&owner)) {
                        changes.push(records.put(&stored.key, &HandedOver {})?);
                    }
                    user = user.owned_by(&owner);
                }
                // An id that we know nothing of is no reason to shut anyone out.
                None if id != user.account => {
                    let access = if user.access == Access::Shut { Access::Shut } else { Access::ShutAlready };
                    user = ChatUser { account: id, entry: None, access, ..user };
                }
                None => {}
            }
            self.other_users.borrow_mut().extend((name != user.login.as_str()).then(|| (id, name.to_owned())));
        }
        if stored.value.as_ref() != Some(&user) {
            changes.push(records.replace(&stored, &user)?);
        }
        Ok(records.commit(changes).await?)
    }
}

/// `None` if there is no such user.
async fn ask_for_ids(target: &mut dyn Target, name: &str) -> Result<Option<Vec<AccountId>>, Halt> {
    match target.accounts_of(name).await {
        Err(Failure::NoUser) => Ok(None),
        ids => ids.map(Some).map_err(doubt),
    }
}

/// Nothing is done to a user while it is not known whose they are.
fn doubt(failure: Failure) -> Halt {
    Halt::Down(match failure {
        Failure::Down(cause) => cause,
        other => format!("cannot tell whose a user is: {other}"),
    })
}
