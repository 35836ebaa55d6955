//! The rules that lead to a lock.

use std::num::NonZeroU32;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::store::Counter;
use crate::time::{Span, Timestamp};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ThrottleSettings {
    /// Whether failed logins lead to locks.
    pub enabled: bool,
    /// The failures in a row that lock a login.
    pub failures: NonZeroU32,
    /// The first lock. Each further failure doubles it.
    pub first_lock: Span,
    /// The longest lock.
    pub longest_lock: Span,
    /// How long after its last failure a login's count is forgotten. A success forgets it at once.
    pub forget_after: Span,
    /// The failures within `address_window` after which a client address is suspect: from there, one failure locks a login.
    pub address_failures: NonZeroU32,
    /// The time over which an address's failures are counted.
    pub address_window: Span,
    /// Refuse every login from a suspect address. Turn this on only if no proxy or NAT hides your users' addresses.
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
