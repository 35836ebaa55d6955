//! The rules that lead to a lock.

use std::num::NonZeroU32;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::store::Counter;
use crate::time::{Span, Timestamp};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ThrottleSettings {
    /// Locks a login after failed attempts.
    pub enabled: bool,
    /// How many failures in a row lock a login.
    pub failures: NonZeroU32,
    /// How long the first lock lasts. Each further failure doubles the time.
    pub first_lock: Span,
    /// A lock never lasts longer than this.
    pub longest_lock: Span,
    /// chatauth forgets a login's failures this long after the last one. A successful login clears them at once.
    pub forget_after: Span,
    /// An IP address becomes suspect after this many failures within `address_window`. For requests from a suspect
    /// address, one failure is enough to lock a login.
    pub address_failures: NonZeroU32,
    /// The period over which chatauth counts an IP address's failures.
    pub address_window: Span,
    /// Refuses every login from a suspect IP address. Turn this on only if no proxy or NAT hides your users' addresses.
    pub block_addresses: bool,
}

impl Default for ThrottleSettings {
    fn default() -> Self {
        Self {
            enabled: true,
            failures: const { NonZeroU32::new(5).unwrap() },
            first_lock: Span::seconds(30),
            longest_lock: Span::seconds(15 * 60),
            forget_after: Span::seconds(12 * 3600),
            address_failures: const { NonZeroU32::new(300).unwrap() },
            address_window: Span::seconds(10 * 60),
            block_addresses: false,
        }
    }
}

impl ThrottleSettings {
    /// How many checks of this login may run at once, or how long it stays locked.
    pub(super) fn allowance(
        &self,
        login: Option<Counter>,
        address: Option<Counter>,
        now: Timestamp,
    ) -> Result<u32, Duration> {
        let suspect = address.filter(|address| address.count >= self.address_failures.get());
        if let Some(suspect) = suspect.filter(|_| self.block_addresses) {
            return Err(now.until(suspect.expires_at));
        }
        let free = if suspect.is_some() { 1 } else { self.failures.get() };
        let Some(login) = login else { return Ok(free) };
        let Some(excess) = login.count.checked_sub(free) else { return Ok(free - login.count) };
        let lock = self.first_lock.0.saturating_mul(2_u32.saturating_pow(excess)).min(self.longest_lock.0);
        let left = now.until(login.last_at.plus(lock));
        if left.is_zero() { Ok(1) } else { Err(left) }
    }
}
