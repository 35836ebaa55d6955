//! Links to users that Tinode no longer has. It drops a user without telling us, as after a sign-up that lacks a
//! mail address. It also says so of users whom it has, while its database drops connections. So a link is dead only if
//! an earlier run missed the user, and Tinode, which finds our own user, misses them again.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, AccountId, AccountKey, Login, Uid};
use chatauth_identity::records::{Record, RecordChange};
use chatauth_identity::{AccountError, Unavailable};
use serde::{Deserialize, Serialize};

use crate::account::Summary;
use crate::context::Context;
use crate::engine::Engine;
use crate::records::{ChatUser, Findings, Removal, RemovalState, Removed};
use crate::report::{Action, Change};
use crate::survey::Survey;
use crate::target::Kind;
use crate::{by_name, guard};

/// A run unlinks for at most this long. The next one goes on.
const UNLINKING: Duration = Duration::from_secs(10);
/// An older sign-up gives its login up only if a run, too, has found its Tinode user missing.
const FRESH_SIGN_UP: Duration = Duration::from_hours(1);
/// A new sign-up cannot wait for another run, so Tinode is asked again after this long.
const SECOND_OPINION: Duration = Duration::from_millis(500);

/// Marks an account that is only a sign-up whose user Tinode has dropped. Any later change to the account voids it.
#[derive(Serialize, Deserialize)]
struct Dropped {
    account: AccountId,
    revision: u64,
}

impl Record for Dropped {
    const KIND: &str = "sync.dropped";
    /// It names a revision, and an import numbers those anew.
    const EXPORTED: bool = false;

    fn owner(&self) -> Option<AccountId> {
        Some(self.account)
    }
}

/// The dead links, and whether the guard lets us remove them.
pub(crate) struct DeadLinks {
    /// How many accounts have a uid.
    pub linked: usize,
    pub held: Vec<Removal>,
    passing: Vec<(Login, Uid, RemovalState)>,
    changes: Vec<RecordChange>,
}

impl DeadLinks {
    /// Leavers count towards the guard's limit for unlinking. Dead links do not count towards its limit for leavers,
    /// because anyone can make them by signing up.
    pub async fn judge(context: &Context, survey: &Survey, dead: &HashSet<AccountId>) -> Result<Self, Unavailable> {
        let (records, now) = (context.records(), context.identity.now());
        let linked = survey.accounts.iter().filter(|account| account.uid.is_some()).count();
        let mut links = Self { linked, held: Vec::new(), passing: Vec::new(), changes: Vec::new() };
        let mut removals = context.removals(Removed::Link).await?;
        for (_, outdated) in removals.extract_if(|account, removal| !removal.is_in_force() && !dead.contains(account)) {
            links.changes.push(records.delete::<Removal>(&outdated.key())?);
        }
        let waiting = |account: &AccountId| removals.get(account).filter(|removal| !removal.is_in_force());
        let earlier = guard::counted(removals.values().chain(survey.removals.values()), now);
        let holds = context
            .settings
            .guard
            .holds(earlier + dead.iter().filter(|account| waiting(account).is_none()).count(), linked);
        for account in survey.accounts.iter().filter(|account| dead.contains(&account.id)) {
            let Some(uid) = account.uid else { continue };
            match waiting(&account.id) {
                Some(removal) if removal.state == RemovalState::Held => links.held.push(removal.clone()),
                Some(_) => links.passing.push((account.login.clone(), uid, RemovalState::Excused)),
                None if holds => {
                    let removal = Removal::new(Removed::Link, account, cause(uid), RemovalState::Held, now);
                    links.changes.push(records.put(&removal.key(), &removal)?);
                    links.held.push(removal);
                }
                None => links.passing.push((account.login.clone(), uid, RemovalState::Passed)),
            }
        }
        Ok(links)
    }

    pub fn preview(&self) -> impl Iterator<Item = Change> {
        self.passing.iter().map(|(login, uid, _)| change(login, *uid))
    }

    pub async fn mend(&mut self, engine: &Engine, note: impl Fn(Change)) -> Result<(), Unavailable> {
        engine.context.commit_all(std::mem::take(&mut self.changes)).await?;
        let (started, Some(tinode)) = (Instant::now(), &engine.tinode) else { return Ok(()) };
        for (_, uid, state) in self.passing.iter().take_while(|_| started.elapsed() < UNLINKING) {
            // The worker reports an outage.
            let Ok(is_known) = tinode.knows(*uid).await else { break };
            if !is_known && let Some(account) = unlink(&engine.context, *uid, *state).await? {
                note(change(&account.login, *uid));
            }
        }
        Ok(())
    }
}

/// Deletes the account with this login if it is only a sign-up that Tinode has dropped, and says whether it did.
pub(crate) async fn free_login(engine: &Engine, source: &Source, login: Login) -> Result<bool, Unavailable> {
    let (context, records) = (&engine.context, engine.context.records());
    let (Some(mut account), Some(tinode)) = (context.account(&AccountKey::Login(login)).await?, &engine.tinode) else {
        return Ok(false);
    };
    for &kind in context.kinds.iter().filter(|kind| kind.by_name) {
        let user = records.get::<ChatUser>(&ChatUser::key(kind, account.login.as_str())).await?.value;
        if user.is_some_and(|user| !user.is_absent) {
            return Ok(false);
        }
    }
    if let Some(uid) = account.uid.filter(|_| is_bare_sign_up(context, &account)) {
        let user = records.get::<ChatUser>(&ChatUser::key(Kind::TINODE, &uid.to_string())).await?.value;
        let is_fresh = account.created_at.until(context.identity.now()) < FRESH_SIGN_UP;
        if !is_fresh && user.is_none_or(|user| !user.is_absent) {
            return Ok(false);
        }
        for pause in [Duration::ZERO, SECOND_OPINION] {
            tokio::time::sleep(pause).await;
            if tinode.knows(uid).await.map_err(Unavailable::new)? {
                return Ok(false);
            }
        }
        let removals = context.removals(Removed::Link).await?;
        let linked = records.get::<Findings>(Findings::KEY).await?.value.map_or(0, |findings| findings.linked);
        let people = guard::counted(removals.values(), context.identity.now()) + 1;
        if removals.contains_key(&account.id) || context.settings.guard.holds(people, linked) {
            return Ok(false);
        }
        let Some(unlinked) = unlink(context, uid, RemovalState::Passed).await? else { return Ok(false) };
        context.audit(&change(&unlinked.login, uid));
        account = unlinked;
    }
    let dropped = records.get::<Dropped>(&account.id.to_string()).await?.value;
    let is_freed = dropped.is_some_and(|dropped| dropped.revision == account.revision)
        && context.identity.accounts.delete_unused(source, &account).await.is_ok();
    if is_freed {
        by_name::forget(context, &context.kinds, &account).await.map_err(Unavailable::new)?;
    }
    Ok(is_freed)
}

/// Nothing has happened to it since Tinode's `add`.
fn is_bare_sign_up(context: &Context, account: &Account) -> bool {
    let is_plain = !account.validated && account.addresses.is_empty() && account.password_hash().is_some();
    account.revision == 1 && is_plain && account.usable(context.identity.now()).is_ok()
}

/// `None` if no account has this uid any more.
async fn unlink(context: &Context, uid: Uid, state: RemovalState) -> Result<Option<Account>, Unavailable> {
    let records = context.records();
    let changes = |before: &Account| {
        let mut changes = vec![records.delete::<ChatUser>(&ChatUser::key(Kind::TINODE, &uid.to_string()))?];
        if let Some(account) = Summary::of(before.clone()) {
            let removal = Removal::new(Removed::Link, &account, cause(uid), state, context.identity.now());
            changes.push(records.put(&removal.key(), &removal)?);
        }
        if is_bare_sign_up(context, before) {
            changes.push(
                records.put(&before.id.to_string(), &Dropped { account: before.id, revision: before.revision + 1 })?,
            );
        }
        Ok(changes)
    };
    match context.identity.accounts.unlink_uid(uid, changes).await {
        Ok(account) => Ok(Some(account)),
        Err(AccountError::NotFound) => Ok(None),
        Err(error) => Err(Unavailable::new(error)),
    }
}

fn cause(uid: Uid) -> String {
    format!("Tinode no longer has the uid {uid}")
}

fn change(login: &Login, uid: Uid) -> Change {
    Change {
        target: Kind::TINODE.name.to_owned(),
        login: Some(login.clone()),
        action: Action::Unlink,
        detail: cause(uid),
    }
}
