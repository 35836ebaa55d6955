//! Sync's part in an adoption of Tinode's existing users.

use chatauth_identity::Unavailable;
use chatauth_identity::adoption::InTinode;
use chatauth_identity::model::{Account, Uid};

use crate::account::Summary;
use crate::context::Context;
use crate::engine::Engine;
use crate::notes::Regrouped;
use crate::records::{Removal, RemovalState, Removed};

/// The root session is taken for one user at a time, so no leaver waits.
pub(crate) async fn ask(engine: &Engine, uids: Vec<Uid>) -> Result<Vec<(InTinode, Option<String>)>, Unavailable> {
    let (Some(tinode), mut users) = (&engine.tinode, Vec::new()) else {
        return Ok(vec![(InTinode::NotAsked, None); uids.len()]);
    };
    for uid in uids {
        let user = tinode.with(async |connection| connection.user(&format!("usr{uid}")).await).await;
        users.push(match user.map_err(Unavailable::new)? {
            Some(user) => {
                let state = if user.is_suspended { InTinode::Suspended } else { InTinode::Open };
                (state, user.card["fn"].as_str().map(|name| name.chars().take(256).collect()))
            }
            None => (InTinode::Missing, None),
        });
    }
    Ok(users)
}

/// The operator has seen that they cannot log in, so the guard does not hold them. A search still confirms it.
pub(crate) async fn approve_leaver(context: &Context, account: Account) -> Result<(), Unavailable> {
    let (records, Some(account)) = (context.records(), Summary::of(account)) else { return Ok(()) };
    let cause = "the directory does not admit the adopted user".to_owned();
    let approved = Removal::new(Removed::Access, &account, cause, RemovalState::Approved, context.identity.now());
    let plan = || async {
        let stored = records.get::<Removal>(&approved.key()).await?;
        let mut changes = vec![Regrouped(account.id).put(records)?];
        if !stored.value.as_ref().is_some_and(Removal::is_in_force) {
            changes.push(records.replace(&stored, &approved)?);
        }
        Ok((changes, ()))
    };
    records.commit_planned(plan).await
}
