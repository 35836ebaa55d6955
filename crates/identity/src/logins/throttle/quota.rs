//! How many tickets one network address or one account may cause. The counts are in the store, so they hold across replicas.

use std::time::Duration;

use super::Throttle;
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::keys::Digest;
use crate::model::AccountId;
use crate::storage::tickets::Content;
use crate::store::Window;

/// Of each kind, in one lifetime of that kind. A whole office may share an address.
const PER_ADDRESS: u32 = 1000;
const PER_DEVICE: u32 = 20;
const PER_ACCOUNT: u32 = 100;

impl Throttle {
    /// Call this before making a ticket for someone who has not signed in.
    pub(crate) async fn count_for_address<T: Content>(
        &self,
        source: &Source,
        lifetime: Duration,
    ) -> Result<(), ClientError> {
        let Some(address) = source.address else { return Ok(()) };
        self.count_up_to(self.address_counter(&format!("{} quota", T::KIND), address), PER_ADDRESS, lifetime).await
    }

    /// The device is counted first, so that a stolen token cannot use up the quota of its owner's other devices.
    pub(crate) async fn count_sign_in_for_device(
        &self,
        account: AccountId,
        token: Digest,
        lifetime: Duration,
    ) -> Result<(), ClientError> {
        self.count_up_to(self.keys.digest("device quota", &token.0), PER_DEVICE, lifetime).await?;
        let of_account = self.keys.digest("account quota", account.to_string().as_bytes());
        self.count_up_to(of_account, PER_ACCOUNT, lifetime).await
    }

    pub(crate) async fn count_up_to(&self, key: Digest, most: u32, span: Duration) -> Result<(), ClientError> {
        let now = self.db.now();
        let counter = self.db.count(key, now, Window::FromFirst(span)).await?;
        if counter.count > most { Err(ClientError::RateLimited(now.until(counter.expires_at))) } else { Ok(()) }
    }
}
