//! Chat servers that know a user by name. A login that goes to a new person must not hand them the user, with its
//! rooms and history, of the person who had it before.

use std::time::{Duration, Instant};

use chatauth_identity::audit::{self, Source};
use chatauth_identity::model::{Account, AccountKey};
use chatauth_identity::{AccountError, LoginError, PolicyError, Unavailable};

use crate::account::Summary;
use crate::context::Context;
use crate::name_records::{HandedOver, Stranger};
use crate::notes::{self, Changed, Lost};
use crate::records::{Access, ChatUser, Removal, Removed};
use crate::target::{Bridge, Kind};

/// How long a login waits for older sessions to be ended, which would end its own too.
const PATIENCE: Duration = Duration::from_secs(3);
const KNOWN_BY_ID: &str = "Synapse knows the user of this name by another account's id; change its external_ids there";

impl Bridge {
    pub(crate) fn kinds(self, context: &Context) -> Vec<Kind> {
        let serves = |kind: &Kind| kind.bridge == Some(self);
        context.kinds.iter().copied().filter(serves).collect()
    }
}

/// Stores the account and that it has this name, or refuses a name that is someone else's there. Later logins write
/// nothing.
pub(crate) async fn admit(context: &Context, kinds: &[Kind], account: Account) -> Result<Account, LoginError> {
    let account = context.identity.admission.stored(account).await?;
    let records = context.records();
    let summary = Summary::of(account.clone()).ok_or(LoginError::UnknownLogin)?;
    let plan = || async {
        let mut changes = Vec::new();
        for &kind in kinds {
            let name = summary.user_on(kind).ok_or(LoginError::UnknownLogin)?;
            let (stored, known) = notes::read_user(records, &ChatUser::key(kind, &name)).await?;
            let known = known.unwrap_or_else(|| ChatUser::new(&summary));
            if !known.is_free_for(&summary) {
                let others = format!(
                    "the user on {} is that of the login's earlier holder; see `chatauth sync status`",
                    kind.name
                );
                return Err(LoginError::Ambiguous(vec![others]));
            }
            // A server that keeps no state is about to open a session, which the next shutting out must close.
            let access = if kind.keeps_state && !known.is_absent { known.access } else { Access::Open };
            let user = ChatUser { access, is_absent: false, is_seen: true, ..known.owned_by(&summary) };
            if stored.value.as_ref() != Some(&user) || access != Access::Open {
                changes.push(records.replace(&stored, &user)?);
            }
        }
        if !changes.is_empty() {
            // The directory has just admitted them, which no run may have seen yet.
            changes.extend(records.remove(&records.get::<Removal>(&Removed::Access.key(summary.id)).await?));
            changes.push(Changed { account: summary.id, is_urgent: false }.put(records)?);
        }
        Ok((changes, ()))
    };
    records.commit_planned(plan).await?;
    for &kind in kinds.iter().filter(|kind| kind.by_name) {
        wait_for_hand_over(context, kind, &summary).await?;
    }
    Ok(account)
}

async fn wait_for_hand_over(context: &Context, kind: Kind, account: &Summary) -> Result<(), Unavailable> {
    let (key, started) = (ChatUser::key(kind, account.login.as_str()), Instant::now());
    while context.records().get::<HandedOver>(&key).await?.value.is_some() {
        if started.elapsed() > PATIENCE {
            let cause = format!("the sessions of the login's earlier holder on {} have not ended yet", kind.name);
            return Err(Unavailable::new(cause));
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    Ok(())
}

/// Frees the name of a deleted account on these servers, which have no user of that name.
pub(crate) async fn forget(context: &Context, kinds: &[Kind], deleted: &Account) -> Result<(), AccountError> {
    let records = context.records();
    let plan = || async {
        let mut changes = Vec::new();
        for &kind in kinds.iter().filter(|kind| kind.by_name) {
            let key = ChatUser::key(kind, deleted.login.as_str());
            changes.extend(records.remove(&records.get::<Lost>(&Lost::key(&key, deleted.id)).await?));
            let stored = records.get::<ChatUser>(&key).await?;
            changes.extend(
                records.remove(&stored).filter(|_| stored.value.is_some_and(|user| user.account == deleted.id)),
            );
        }
        Ok((changes, ()))
    };
    records.commit_planned(plan).await
}

/// Gives the account the users that have its name, whoever had them before. Another account's sessions end first.
pub(crate) async fn hand_over(context: &Context, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
    let (records, account) = (context.records(), context.identity.accounts.account(key).await?);
    let nothing =
        || AccountError::from(PolicyError::Profile("no chat server has another person's user under this login"));
    let summary = Summary::of(account.clone()).filter(|summary| !summary.is_displaced).ok_or_else(nothing)?;
    let plan = || async {
        let mut has_external_id = false;
        let (mut changes, mut targets) =
            (vec![Changed { account: summary.id, is_urgent: true }.put(records)?], Vec::new());
        for &kind in context.kinds.iter().filter(|kind| kind.by_name) {
            let (stored, known) = notes::read_user(records, &ChatUser::key(kind, summary.login.as_str())).await?;
            let stranger = records.get::<Stranger>(&stored.key).await?;
            let user = known.unwrap_or_else(|| ChatUser::new(&summary));
            let is_taken = !user.is_free_for(&summary);
            if user.has_external_id {
                has_external_id |= is_taken;
                continue;
            } else if !is_taken && (user.is_seen || stranger.value.is_none()) {
                continue;
            }
            // A server that keeps no state has nothing left of someone who is shut out.
            if is_taken && (kind.keeps_state || user.access != Access::Shut) {
                changes.push(records.put(&stored.key, &HandedOver {})?);
            }
            let access = if user.is_absent { Access::Open } else { user.access };
            let user = ChatUser { access, is_absent: false, is_seen: true, ..user.owned_by(&summary) };
            changes.extend(records.remove(&stranger).into_iter().chain([records.replace(&stored, &user)?]));
            targets.push(kind.name);
        }
        match (targets.is_empty(), has_external_id) {
            (true, true) => Err(PolicyError::Profile(KNOWN_BY_ID).into()),
            (true, false) => Err(nothing()),
            (false, _) => Ok((changes, targets.join(", "))),
        }
    };
    let targets = records.commit_planned(plan).await?;
    audit::record(source, "sync.hand_over", account.login.as_str(), Ok(&targets));
    Ok(account)
}
