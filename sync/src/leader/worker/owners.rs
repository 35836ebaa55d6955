//! Whose a Synapse user is. Synapse knows someone who signs in through our OpenID provider by their account's id, and
//! their user's name need not be their login. Only a user without such an id is found by login.

use std::collections::BTreeSet;

use chatauth_identity::model::{AccountId, AccountKey, Login};

use super::{Halt, Worker, case};
use crate::account::Summary;
use crate::leader::queue::Job;
use crate::notes;
use crate::plan::Wanted;
use crate::records::{Access, ChatUser};
use crate::target::{Failure, Target};

impl Worker {
    /// Handles the user of this name, and the user that the account with this login has under another name.
    pub(super) async fn handle_by_owner(&self, target: &mut dyn Target, name: &str, job: &Job) -> Result<(), Halt> {
        let context = &self.engine.context;
        let holder = case::holder(context, self.kind, name).await?;
        let ids = ask_for_ids(target, name).await?;
        self.note_owner(name, ids.as_deref().unwrap_or_default(), holder.as_ref()).await?;
        let Some((facts, mut draft)) = case::read(context, self.kind, name).await? else { return Ok(()) };

        let (account, has_external_id) = (draft.user.account, draft.user.has_external_id);
        if let Some(holder) = holder.filter(|holder| holder.id != account || !has_external_id) {
            match target.user_of(holder.id).await.map_err(doubt)? {
                Some(other) if other != name => {
                    let ids = ask_for_ids(target, &other).await?;
                    self.note_owner(&other, &ids.unwrap_or_default(), Some(&holder)).await?;
                    self.handle(target, &other, job).await?;
                }
                None if holder.id != account && job.may_find_new_user() => {
                    self.queue.borrow_mut().repeat_later(name.to_owned(), job);
                }
                _ => {}
            }
        }

        // Someone whose user has another name does not gain this one, which they have never used, by their login.
        let is_unused = ids.is_some() && !has_external_id && (draft.is_blank() || draft.user.is_absent);
        if !is_unused || target.user_of(account).await.map_err(doubt)?.is_none() {
            return self.handle(target, name, job).await;
        }
        let is_out = matches!(facts.wanted(context), Wanted::Out(_));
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
        for name in names {
            let case = case::read(context, self.kind, &name).await?;
            let ids = ask_for_ids(target, &name).await?.unwrap_or_default();
            if ids.contains(&account)
                || (ids.is_empty() && case.is_some_and(|(_, draft)| draft.user.account == account))
            {
                users.insert(name);
            }
        }
        users.extend(target.user_of(account).await.map_err(doubt)?);
        Ok(users)
    }

    /// Makes the user's record name an account among `ids`, which Synapse has for them. Of several, the one that the
    /// record names keeps the user, unless `claimant` is the same person.
    async fn note_owner(&self, name: &str, ids: &[AccountId], claimant: Option<&Summary>) -> Result<(), Halt> {
        let (context, records) = (&self.engine.context, self.engine.context.records());
        let (stored, known) = notes::read_user(records, &ChatUser::key(self.kind, name)).await?;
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
                Some(owner) => user = user.owned_by(&owner),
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
            records.commit(vec![records.replace(&stored, &user)?]).await?;
        }
        Ok(())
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
