//! Anyone can send requests to the console and the public listener. Work for such a visitor is marked, so that it takes
//! only a share of what chat servers and operators wait for too.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::{Semaphore, SemaphorePermit};

tokio::task_local!(static VISITOR: Waiting);

/// Counts the work of one network address that waits for a [`Share`].
#[derive(Clone, Default)]
pub struct Waiting(Arc<AtomicUsize>);

impl Waiting {
    pub fn count(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

/// One of those, until it is dropped.
struct Counted(Waiting);

impl Counted {
    fn among(waiting: &Waiting) -> Self {
        waiting.0.fetch_add(1, Ordering::Relaxed);
        Self(waiting.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::Relaxed);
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
        let _counted = VISITOR.try_with(Counted::among).ok()?;
        self.0.acquire().await.ok()
    }
}
