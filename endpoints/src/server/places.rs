//! Counts what each network address holds right now.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use chatauth_identity::visitor::{Waiting, network_of};
use parking_lot::Mutex;

pub struct Places {
    most: usize,
    taken: Mutex<HashMap<IpAddr, (usize, Waiting)>>,
}

/// Dropping it frees the place.
pub struct Place {
    places: Arc<Places>,
    network: IpAddr,
    pub waiting: Waiting,
}

impl Places {
    pub fn new(most: usize) -> Arc<Self> {
        Arc::new(Self { most, taken: Mutex::default() })
    }

    pub fn take(self: &Arc<Self>, address: IpAddr) -> Option<Place> {
        let (network, mut taken) = (network_of(address), self.taken.lock());
        let (count, waiting) = taken.entry(network).or_default();
        (*count < self.most).then(|| {
            *count += 1;
            Place { places: Arc::clone(self), network, waiting: waiting.clone() }
        })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut taken = self.places.taken.lock();
        match taken.get_mut(&self.network) {
            Some((count @ 2.., _)) => *count -= 1,
            _ => drop(taken.remove(&self.network)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_addresses_of_one_ipv6_network_share_their_places() {
        let (places, take) = (Places::new(2), |places: &Arc<Places>, text: &str| places.take(text.parse().unwrap()));
        let held = [take(&places, "2001:db8::1").unwrap(), take(&places, "2001:db8::2").unwrap()];
        assert!(take(&places, "2001:db8::3").is_none());
        assert!(take(&places, "2001:db8:0:1::1").is_some());
        drop(held);
        assert!(places.taken.lock().is_empty());
    }
}
