//! The users that a chat server got while sync was not watching. Each is given to its account, or else reported.

use std::time::{Duration, Instant};

use chatauth_identity::directory::Lookup;
use chatauth_identity::model::{Account, AccountKey, Login};
use chatauth_identity::time::Timestamp;
use chatauth_identity::{LoginError, Unavailable};

use super::{Halt, Worker, unless_down};
use crate::account::Summary;
use crate::leader::queue::{Job, Priority};
use crate::name_records::{HandedOver, Stranger};
use crate::notes::{self, Changed};
use crate::records::{Access, ChatUser};
use crate::report::Problem;
use crate::target::{Failure, Target, UserFacts};

/// How long each run may spend on it. The next one goes on.
const MATCHING: Duration = Duration::from_secs(10);
/// How many reported users a run asks about again.
const MOST_RECHECKED: usize = 20;
const MOST_NAMED: usize = 10;

#[derive(Default)]
pub(super) struct Progress {
    /// How many of the server's users, oldest first, need no further look.
    done: usize,
    /// The reported user who was last asked about.
    rechecked: String,
    pub problems: Vec<Problem>,
}

/// Why not all users were looked at.
enum Stop {
    Halt(Halt),
    Because(String),
}

impl<T: Into<Halt>> From<T> for Stop {
    fn from(halt: T) -> Self {
        Self::Halt(halt.into())
    }
}

impl Worker {
    /// Returns false if it had to stop for something more urgent.
    pub(super) async fn match_existing_users(&self, target: &mut dyn Target) -> Result<bool, Halt> {
        if self.kind.by_name {
            let prefix = ChatUser::key(self.kind, "");
            let retry = |key: String, _: HandedOver| {
                self.push(key.strip_prefix(&prefix).unwrap_or_default().to_owned(), Job::new(Priority::Change, None));
            };
            self.engine.context.records().each(&prefix, retry).await?;
        }
        if !(self.kind.by_name && self.kind.keeps_state) {
            return Ok(true);
        }
        let work = async {
            let stop = match self.look_at_new_users(target).await {
                Ok(()) => None,
                Err(Stop::Halt(halt)) => return Err(halt),
                Err(Stop::Because(cause)) => Some(format!("not all its users were matched to accounts yet: {cause}")),
            };
            let messages = stop.into_iter().chain(self.report_strangers(target).await?);
            let problems = messages.map(|message| Problem::minor(self.kind.name, message)).collect();
            self.state.borrow_mut().existing_users.problems = problems;
            Ok(true)
        };
        let urgent = async {
            while !self.queue.borrow().has_urgent() {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        tokio::select! {
            outcome = work => outcome,
            () = urgent => Ok(false),
        }
    }

    /// Synapse never removes a user, so a place in its list stays valid.
    async fn look_at_new_users(&self, target: &mut dyn Target) -> Result<(), Stop> {
        let (started, mut place) = (Instant::now(), self.state.borrow().existing_users.done);
        let mut second = None;
        loop {
            let page = answer(target.users(place).await)?;
            if page.is_empty() {
                // The first page repeats the last users whom we saw. If it is empty, the server has a new database.
                if second.is_none() {
                    self.state.borrow_mut().existing_users.done = 0;
                }
                return Ok(());
            }
            for (name, made_at) in page {
                // Within one second the order is by name, so a newcomer may still get in among the last.
                if second.replace(made_at) != Some(made_at) {
                    self.state.borrow_mut().existing_users.done = place;
                }
                if started.elapsed() > MATCHING {
                    return Err(Stop::Because("the next run goes on".to_owned()));
                }
                self.match_user(target, &name).await?;
                place += 1;
            }
        }
    }

    async fn match_user(&self, target: &mut dyn Target, name: &str) -> Result<(), Stop> {
        let (context, key) = (&self.engine.context, ChatUser::key(self.kind, name));
        let records = context.records();
        let (stored, known) = notes::read_user(records, &key).await?;
        if known.as_ref().is_some_and(|user| user.is_seen || !user.is_absent)
            || records.get::<Stranger>(&key).await?.value.is_some()
            || !answer(target.accounts_of(name).await)?.is_empty()
        {
            return Ok(());
        }
        let Some(facts) = answer(target.facts_of(name).await)? else { return Ok(()) };
        let mut account = None;
        if let Some(login) = Login::parse(name) {
            account = context.account(&AccountKey::Login(login.clone())).await?;
            if account.is_none() && !facts.is_service {
                account = self.account_from_directory(&login).await?;
            }
        }
        let has_other_user = match &account {
            Some(account) => answer(target.user_of(account.id).await)?.is_some(),
            None => false,
        };
        let owner = account.filter(|account| {
            !has_other_user
                && (account.entry_ref().is_some() || (known.is_none() && self.may_have_used(account, Some(&facts))))
        });
        let changes = if let Some(owner) = owner.and_then(Summary::of) {
            let user = known.unwrap_or_else(|| ChatUser::new(&owner)).owned_by(&owner);
            let user = ChatUser { is_absent: false, is_seen: true, access: Access::Open, ..user };
            let is_urgent = owner.why_closed(context.identity.now()).is_some();
            vec![records.replace(&stored, &user)?, Changed { account: owner.id, is_urgent }.put(records)?]
        } else {
            vec![records.put(&key, &Stranger { is_reported: !has_other_user && facts.is_open && !facts.is_service })?]
        };
        Ok(records.commit(changes).await?)
    }

    /// Whether a local account may have used the user of its name before sync began to watch.
    pub(super) fn may_have_used(&self, account: &Account, user: Option<&UserFacts>) -> bool {
        let started = self.engine.context.started;
        let is_operators =
            account.validated && account.addresses.is_empty() && account.subjects.is_empty() && account.owner.is_none();
        // Any other account picked its own name, and its login cannot have made a user who is older than itself.
        let fits = |made_at: Timestamp| {
            made_at < started && (is_operators || made_at.plus(Duration::from_secs(1)) > account.created_at)
        };
        account.created_at < started && user.is_none_or(|user| fits(user.made_at))
    }

    /// Only for someone who may log in. A disabled `admin` of the directory is hardly the server's `admin`.
    async fn account_from_directory(&self, login: &Login) -> Result<Option<Account>, Stop> {
        let (identity, outage) = (&self.engine.context.identity, |cause: Unavailable| Stop::Because(cause.to_string()));
        let (directory, person) = match self.engine.directories.look_up(login.as_str(), |_| true).await {
            Ok(Lookup { outage: Some(cause), .. }) | Err(LoginError::Unavailable(cause)) => return Err(outage(cause)),
            Ok(Lookup { found: Some(found), .. }) if found.1.login == *login => found,
            _ => return Ok(None),
        };
        let membership = identity.admission.membership(directory, &person).await.map_err(outage)?;
        if person.admit(&membership, identity.now()).is_err() {
            return Ok(None);
        }
        let account = identity.admission.stored(person.account(&membership, None, identity.now())).await;
        account.map(Some).map_err(|error| Stop::Because(error.to_string()))
    }

    async fn report_strangers(&self, target: &mut dyn Target) -> Result<Option<String>, Halt> {
        let (records, prefix) = (self.engine.context.records(), ChatUser::key(self.kind, ""));
        let mut names = Vec::new();
        let each = |key: String, stranger: Stranger| {
            names.extend(key.strip_prefix(&prefix).filter(|_| stranger.is_reported).map(str::to_owned));
        };
        records.each(&prefix, each).await?;
        names.sort_unstable();
        let (earlier, later) =
            names.split_at(names.partition_point(|name| *name <= self.state.borrow().existing_users.rechecked));
        for name in later.iter().chain(earlier).take(MOST_RECHECKED).cloned().collect::<Vec<_>>() {
            let key = ChatUser::key(self.kind, &name);
            let is_owned = records.get::<ChatUser>(&key).await?.value.is_some_and(|user| user.is_seen)
                || unless_down(target.accounts_of(&name).await)?.is_ok_and(|ids| !ids.is_empty());
            let is_settled = match unless_down(target.facts_of(&name).await)? {
                Ok(facts) => facts.is_some_and(|facts| facts.is_service || !facts.is_open),
                Err(failure) => failure == Failure::NoUser,
            };
            if is_owned || is_settled {
                records.commit(vec![records.put(&key, &Stranger { is_reported: false })?]).await?;
                names.retain(|other| *other != name);
            }
            self.state.borrow_mut().existing_users.rechecked = name;
        }
        let (count, more) = (names.len(), if names.len() > MOST_NAMED { ", …" } else { "" });
        names.truncate(MOST_NAMED);
        Ok((count > 0).then(|| {
            format!(
                "users whom sync will not lock, because no account is known to have them: {count} ({}{more}). If one \
                 belongs to the account with that login, run: chatauth sync hand-over LOGIN. Otherwise lock it in \
                 Synapse, or set its user_type to bot",
                names.join(", ")
            )
        }))
    }
}

fn answer<T>(outcome: Result<T, Failure>) -> Result<T, Stop> {
    unless_down(outcome)?.map_err(|failure| Stop::Because(failure.to_string()))
}
