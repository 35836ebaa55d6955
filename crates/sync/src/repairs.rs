//! What an operator decides where the status asks for it. The decision is stored, and a run carries it out.

use chatauth_identity::Unavailable;
use chatauth_identity::audit::{self, Source};
use chatauth_identity::model::AccountKey;
use chatauth_identity::store::StoreError;

use crate::account::Summary;
use crate::context::Context;
use crate::plan::DesiredAccess;
use crate::records::{Access, ChatUser, Chats, LeftGroup, Removed};
use crate::target::Kind;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RepairError {
    /// The text names the cause.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl From<StoreError> for RepairError {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(Unavailable::new(error))
    }
}

/// Makes it sync's to let the account's users in, whoever shut them out.
pub(crate) async fn let_in(context: &Context, source: &Source, key: &AccountKey) -> Result<(), RepairError> {
    let (records, account, mut users) = (context.records(), admitted(context, key).await?, Vec::new());
    for &kind in context.kinds.iter().filter(|kind| kind.keeps_state) {
        if kind.by_name {
            let each = |key, user: ChatUser| {
                users.extend((user.account == account.id && !user.is_absent).then_some((kind, key)));
            };
            records.each(&ChatUser::key(kind, ""), each).await?;
        } else {
            users.extend(account.user_on(kind).map(|user| (kind, ChatUser::key(kind, &user))));
        }
    }
    if users.is_empty() {
        return Err(RepairError::Refused(format!("sync knows no user of {} on Tinode or Synapse", account.login)));
    }
    let plan = || async {
        let mut changes = Vec::new();
        for (kind, key) in &users {
            let stored = records.get::<ChatUser>(key).await?;
            let user = stored.value.clone().unwrap_or_else(|| ChatUser::new(&account));
            let chats = if *kind == Kind::TINODE { Chats::Changing } else { user.chats };
            changes.push(records.replace(&stored, &ChatUser { access: Access::Changing, chats, ..user })?);
        }
        Ok::<_, Unavailable>((changes, ()))
    };
    records.commit_planned(plan).await?;
    audit::record(source, "sync.approve", account.login.as_str(), Ok("let in, whoever shut them out"));
    Ok(())
}

/// Names the account as the heir of a group that needs an owner.
pub(crate) async fn name_heir(
    context: &Context,
    source: &Source,
    group: &str,
    key: &AccountKey,
) -> Result<(), RepairError> {
    let (records, heir) = (context.records(), admitted(context, key).await?);
    let no_user = || RepairError::Refused(format!("{} has no user in Tinode; let them log in there first", heir.login));
    let uid = heir.uid.ok_or_else(no_user)?;
    let unlisted = || RepairError::Refused("`chatauth sync status` names no group with that id".to_owned());
    let (user_key, _) = left_group(context, group).await?.ok_or_else(unlisted)?;
    let plan = || async {
        let stored = records.get::<ChatUser>(&user_key).await?;
        let mut user = stored.value.clone().ok_or_else(unlisted)?;
        let left = user.groups.iter_mut().find(|left| left.id == group).ok_or_else(unlisted)?;
        left.heir = Some((heir.login.clone(), uid));
        Ok::<_, RepairError>((vec![records.replace(&stored, &user)?], ()))
    };
    records.commit_planned(plan).await?;
    audit::record(source, "sync.approve", heir.login.as_str(), Ok(&format!("to own {group}")));
    Ok(())
}

/// After a run: fails unless the group has its new owner.
pub(crate) async fn check_given(context: &Context, group: &str) -> Result<(), RepairError> {
    let Some((_, left)) = left_group(context, group).await? else { return Ok(()) };
    Err(RepairError::Refused(match left.refusal.filter(|_| left.heir.is_none()) {
        Some(refusal) => format!("the group has no new owner: {refusal}. Name one of its members"),
        None => "the group has no new owner yet. Sync keeps trying; see `chatauth sync status`".to_owned(),
    }))
}

/// The group that needs an owner, with the key of its former owner's record.
async fn left_group(context: &Context, id: &str) -> Result<Option<(String, LeftGroup)>, Unavailable> {
    let mut found = None;
    let each = |key, user: ChatUser| {
        if let Some(group) = user.groups.into_iter().find(|group| group.id == id) {
            found = Some((key, group));
        }
    };
    context.records().each(&ChatUser::key(Kind::TINODE, ""), each).await?;
    Ok(found)
}

async fn admitted(context: &Context, key: &AccountKey) -> Result<Summary, RepairError> {
    let account = context.summary(key).await?.ok_or_else(|| RepairError::Refused("no such account".to_owned()))?;
    let removal = context.removal(Removed::Access, account.id).await?;
    let cause = match DesiredAccess::of(&account, removal.as_ref(), context.identity.now()) {
        DesiredAccess::Admitted => return Ok(account),
        DesiredAccess::ShutOut(cause) => cause,
        DesiredAccess::Unchanged => "the guard holds them",
    };
    Err(RepairError::Refused(format!("{} is not admitted: {cause}", account.login)))
}
