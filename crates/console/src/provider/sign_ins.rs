//! Where a person is signed in, and ending that.

use std::cmp::Reverse;
use std::time::Duration;

use chatauth_identity::Unavailable;
use chatauth_identity::model::AccountId;
use chatauth_identity::records::{RecordChange, Records};
use futures_util::future::join_all;

use super::Provider;
use super::grants::{Grant, Logout};

/// How long someone waits for their clients to be told. Sync sends what is left.
const PATIENCE: Duration = Duration::from_secs(3);

/// A line of the account page.
pub(crate) struct AppSignIn {
    pub name: String,
    pub grant: Grant,
    pub can_be_told: bool,
    /// It was ended here, and the client has not said that it has ended there.
    pub is_unconfirmed: bool,
}

/// [`Grant::ending`] or [`Grant::revoking`].
type Ending = fn(&Grant, &Records, bool) -> Result<Vec<RecordChange>, Unavailable>;

impl Provider {
    /// The newest first.
    pub(crate) async fn sign_ins(&self, account: AccountId) -> Result<Vec<AppSignIn>, Unavailable> {
        let (records, mut ended) = (&self.identity.records, Vec::new());
        // A grant that becomes a logout between these two readings is in both, and never in neither.
        let mut grants = Grant::of_account(records, account).await?;
        for channel in &self.back_channels {
            let note = |_, logout: Logout| ended.extend((!logout.is_confirmed).then_some(logout.grant));
            records.each(&Logout::prefix(&channel.client, Some(account)), note).await?;
        }
        grants.retain(|grant| ended.iter().all(|ended| ended.sid != grant.sid));
        let line = |grant: Grant, is_waiting: bool| {
            let (name, can_be_told) = (self.settings.client(&grant.client)?.name().to_owned(), self.can_tell(&grant));
            Some(AppSignIn {
                name,
                can_be_told,
                is_unconfirmed: is_waiting || (grant.is_revoked && !can_be_told),
                grant,
            })
        };
        let open = grants.into_iter().filter_map(|grant| line(grant, false));
        let mut lines: Vec<_> = open.chain(ended.into_iter().filter_map(|grant| line(grant, true))).collect();
        lines.sort_by_key(|line| Reverse(line.grant.signed_in_at));
        Ok(lines)
    }

    /// Otherwise the client's session goes on whatever we do, and the account page must not hide it.
    pub(super) fn can_tell(&self, grant: &Grant) -> bool {
        self.back_channel(&grant.client).is_some()
    }

    /// Ends those of the account's grants that `is_meant`. Those whose client cannot be told stay listed.
    pub(crate) async fn end(&self, account: AccountId, is_meant: impl Fn(&Grant) -> bool) -> Result<(), Unavailable> {
        let ending: Ending = |grant, records, can_be_told| {
            if can_be_told { grant.ending(records, true) } else { grant.revoking(records, false) }
        };
        self.end_by(ending, account, is_meant).await
    }

    /// Stores their ends, and then tells their clients.
    pub(super) async fn end_by(
        &self,
        ending: Ending,
        account: AccountId,
        is_meant: impl Fn(&Grant) -> bool,
    ) -> Result<(), Unavailable> {
        let (records, mut changes) = (&self.identity.records, Vec::new());
        let grants: Vec<Grant> = Grant::of_account(records, account).await?.into_iter().filter(is_meant).collect();
        for grant in &grants {
            changes.extend(ending(grant, records, self.can_tell(grant))?);
        }
        records.commit(changes).await?;
        let channels = self.back_channels.iter().filter(|channel| grants.iter().any(|it| it.client == channel.client));
        let sending = channels.map(|channel| channel.send_waiting(Some(account)));
        let _ = tokio::time::timeout(PATIENCE, join_all(sending)).await;
        Ok(())
    }
}
