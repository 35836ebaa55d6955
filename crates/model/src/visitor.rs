//! Anyone can send requests to the console and the public listener. Work for such a visitor is marked, so that it takes
//! only a share of what chat servers and operators wait for too.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};

tokio::task_local!(static VISITOR: Waiting);

/// How many of one network address's requests may wait for a [`Share`]. Any more wait behind their own address.
const MOST_WAITING: usize = 32;

/// The work of one network address that waits for a [`Share`].
#[derive(Clone)]
pub struct Waiting(Arc<Semaphore>);

impl Default for Waiting {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MOST_WAITING)))
    }
}

impl Waiting {
    pub fn is_full(&self) -> bool {
        self.0.available_permits() == 0
    }
}

/// Marks `work`, but not the tasks that it spawns.
pub fn serve<F: Future>(waiting: Waiting, work: F) -> impl Future<Output = F::Output> {
    VISITOR.scope(waiting, work)
}

pub fn is_being_served() -> bool {
    VISITOR.try_with(|_| ()).is_ok()
}

/// What limits count as one address. Whoever has one IPv6 address usually has its whole /64.
pub fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => (address & Ipv6Addr::from_bits(u128::MAX << 64)).into(),
        address @ IpAddr::V4(_) => address,
    }
}

/// The places that visitors may hold in some queue at once. The others wait here, before they join it.
pub struct Share(Semaphore);

impl Share {
    pub fn new(places: usize) -> Self {
        Self(Semaphore::new(places.max(1)))
    }

    /// Anyone but a visitor passes at once.
    pub async fn enter(&self) -> Option<SemaphorePermit<'_>> {
        let waiting = VISITOR.try_with(Waiting::clone).ok()?;
        let _own_place = waiting.0.acquire().await;
        self.0.acquire().await.ok()
    }
}
