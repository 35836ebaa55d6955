//! Lets the sign-ins at a removed client expire. They wait a while, because the client may come back.

use std::time::Duration;

use chatauth_identity::records::Record;
use chatauth_identity::{Identity, Unavailable};

use super::Provider;
use super::grants::{Grant, Logout, UNTOLD_LIFETIME};

const PAGE: usize = 200;

/// Returns when the service stops. With the last client, the provider is gone too.
pub(crate) async fn keep_sweeping(identity: &Identity, provider: Option<&Provider>) {
    let sweep = async || {
        set_expiry::<Grant>(identity, provider, |grant| grant).await?;
        set_expiry::<Logout>(identity, provider, |logout| &mut logout.grant).await
    };
    identity.jobs.every("provider.sweep", Duration::from_hours(24), sweep).await;
}

/// Afterwards a record expires if, and only if, its client takes no logouts.
async fn set_expiry<R: Record>(
    identity: &Identity,
    provider: Option<&Provider>,
    grant_in: fn(&mut R) -> &mut Grant,
) -> Result<(), Unavailable> {
    let (records, mut after) = (&identity.records, None::<String>);
    loop {
        let plan = || async {
            let (mut changes, page) = (Vec::new(), records.list::<R>("", after.as_deref(), PAGE).await?);
            let last = page.last().map(|stored| stored.key.clone());
            for mut stored in page {
                let Some(mut record) = stored.value.take() else { continue };
                let grant = grant_in(&mut record);
                let can_be_told = provider.is_some_and(|provider| provider.can_tell(grant));
                if can_be_told == grant.expires_at.is_some() {
                    grant.expires_at = (!can_be_told).then(|| identity.now().plus(UNTOLD_LIFETIME));
                    changes.push(records.replace(&stored, &record)?);
                }
            }
            Ok::<_, Unavailable>((changes, last))
        };
        let Some(last) = records.commit_planned(plan).await? else { return Ok(()) };
        after = Some(last);
        // The embedded store never makes us wait.
        tokio::task::yield_now().await;
    }
}
