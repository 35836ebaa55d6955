//! First logins of one person at once. Tinode makes a user for every `newacc`, and refuses each login whose `link`
//! comes second. So a login that follows a `newacc` closely waits for that `link`.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use chatauth_identity::Identity;
use chatauth_identity::model::{Account, AccountKey, Login, Uid};
use tokio::time::{Instant, sleep};

/// How long Tinode may take from a `newacc` to its `link`.
const LINK_DUE: Duration = Duration::from_secs(1);
/// The store is polled, since the `link` may reach another replica.
const POLL: Duration = Duration::from_millis(20);
/// A caller that never links is kept waiting once in this time, and no more often.
const REMEMBERED: Duration = Duration::from_mins(10);
const MOST_WAITERS: usize = 4;
const MOST_OFFERS: usize = 10_000;

/// A `newacc` that was sent.
struct Offer {
    sent: Instant,
    waiters: usize,
}

#[derive(Default)]
pub(crate) struct FirstLogins(Mutex<HashMap<Login, Offer>>);

impl FirstLogins {
    /// The uid that an earlier login of this unlinked account brings. With `None`, this login must ask for a user.
    pub(super) async fn wait_for_link(&self, identity: &Identity, proved: &Account) -> Option<Uid> {
        let deadline = self.join(&proved.login, Instant::now())?;
        // A directory user's account is not stored before its link, so its id says nothing yet.
        let key = proved
            .entry_ref()
            .map_or(AccountKey::Id(proved.id), |entry_ref| AccountKey::Entry(entry_ref.entry.clone()));
        while Instant::now() < deadline {
            sleep(POLL).await;
            if let Ok(stored @ Account { uid: Some(uid), .. }) = identity.accounts.account(&key).await {
                let proof_stands = stored.credential == proved.credential && stored.usable(identity.now()).is_ok();
                return proof_stands.then_some(uid);
            }
        }
        None
    }

    /// Until when this login should wait, if at all.
    fn join(&self, login: &Login, now: Instant) -> Option<Instant> {
        let mut offers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(offer) = offers.get_mut(login).filter(|offer| now < offer.sent + REMEMBERED) {
            offer.waiters += 1;
            return Some(offer.sent + LINK_DUE).filter(|&due| now < due && offer.waiters <= MOST_WAITERS);
        }
        if offers.len() >= MOST_OFFERS {
            offers.clear();
        }
        offers.insert(login.clone(), Offer { sent: now, waiters: 0 });
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_few_logins_wait_and_only_while_the_link_is_due() {
        let (logins, start) = (FirstLogins::default(), Instant::now());
        let [alice, bob] = ["alice", "bob"].map(|name| Login::parse(name).unwrap());

        assert_eq!([&alice, &bob].map(|login| logins.join(login, start)), [None, None]);
        for _ in 0..MOST_WAITERS {
            assert_eq!(logins.join(&alice, start + POLL), Some(start + LINK_DUE));
        }
        assert_eq!(logins.join(&alice, start + POLL), None);
        assert_eq!([1, 1].map(|_| logins.join(&bob, start + LINK_DUE)), [None, None]);
        let later = start + REMEMBERED;
        assert_eq!([1, 1].map(|_| logins.join(&bob, later)), [None, Some(later + LINK_DUE)]);
    }
}
