//! Where a person is signed in, and ending that.

use std::time::Duration;

use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use futures_util::future::join_all;

use super::Provider;
use super::grants::Grant;

/// How long someone waits for their clients to be told. Sync sends what is left.
const PATIENCE: Duration = Duration::from_secs(3);

/// A line of the account page.
pub(crate) struct AppSignIn {
    pub name: String,
    pub grant: Grant,
    pub can_be_ended: bool,
}

impl Provider {
    /// The newest first.
    pub(crate) async fn sign_ins(&self, account: AccountId) -> Result<Vec<AppSignIn>, Unavailable> {
        let line = |grant: Grant| {
            let name = self.settings.client(&grant.client)?.name().to_owned();
            Some(AppSignIn { name, can_be_ended: self.can_tell(&grant), grant })
        };
        Ok(Grant::of_account(&self.identity.records, account).await?.into_iter().filter_map(line).collect())
    }

    /// Otherwise the client's session goes on whatever we do, and the account page must not hide it.
    pub(crate) fn can_tell(&self, grant: &Grant) -> bool {
        self.back_channel(&grant.client).is_some()
    }

    /// Ends those of the account's grants that `is_meant`, and tells their clients.
    pub(crate) async fn end(&self, account: AccountId, is_meant: impl Fn(&Grant) -> bool) -> Result<(), Unavailable> {
        let (records, mut changes) = (&self.identity.records, Vec::new());
        let grants: Vec<Grant> = Grant::of_account(records, account).await?.into_iter().filter(is_meant).collect();
        for grant in &grants {
            changes.extend(grant.ending(records, self.can_tell(grant))?);
        }
        records.commit(changes).await?;
        let sending = self.back_channels.iter().map(async |channel| {
            for grant in grants.iter().filter(|grant| grant.client == channel.client) {
                let _ = channel.send(grant).await;
            }
        });
        let _ = tokio::time::timeout(PATIENCE, join_all(sending)).await;
        Ok(())
    }
}
