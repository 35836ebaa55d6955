//! How many tickets one network address or one account may cause. The counts are in the store, so they hold across replicas.

use std::time::Duration;

use super::sign_in::{SIGN_IN_LIFETIME, SignIn};
use super::tickets::Content;
use super::{ClientError, SessionId};
use crate::audit::Source;
use crate::keys::Digest;
use crate::model::AccountId;
use crate::service::Identity;
use crate::store::Window;

/// Of each kind, in one lifetime of that kind. A whole office may share an address.
const PER_ADDRESS: u32 = 1000;
const PER_DEVICE: u32 = 20;
const PER_ACCOUNT: u32 = 100;

impl Identity {
    /// Like [`Self::open_sign_in`], within the quota of the caller's network address.
    pub async fn open_sign_in_from(&self, source: &Source) -> Result<SessionId, ClientError> {
        self.count_for_address::<SignIn>(source, SIGN_IN_LIFETIME).await?;
        self.open_sign_in().await
    }

    /// Call this before making a ticket for someone who has not signed in.
    pub(super) async fn count_for_address<T: Content>(
        &self,
        source: &Source,
        lifetime: Duration,
    ) -> Result<(), ClientError> {
        let Some(address) = source.address else { return Ok(()) };
        self.count_up_to(self.address_counter(&format!("{} quota", T::KIND), address), PER_ADDRESS, lifetime).await
    }

    /// The device is counted first, so that a stolen token cannot use up the quota of its owner's other devices.
    pub(super) async fn count_sign_in_for_device(&self, account: AccountId, token: Digest) -> Result<(), ClientError> {
        self.count_up_to(self.keys.digest("device quota", &token.0), PER_DEVICE, SIGN_IN_LIFETIME).await?;
        let of_account = self.keys.digest("account quota", account.to_string().as_bytes());
        self.count_up_to(of_account, PER_ACCOUNT, SIGN_IN_LIFETIME).await
    }

    pub(super) async fn count_up_to(&self, key: Digest, most: u32, span: Duration) -> Result<(), ClientError> {
        let now = self.now();
        let counter = self.store.count(key, now, Window::FromFirst(span)).await?;
        if counter.count > most { Err(ClientError::RateLimited(now.until(counter.expires_at))) } else { Ok(()) }
    }
}
