//! What a request to the console or the public listener passes first.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::time::Duration;

use chatauth_identity::visitor;

use crate::Shared;
use crate::server::Place;

#[doc(hidden)]
pub struct Visitor {
    place: Option<Place>,
}

impl Visitor {
    /// The error is how long to wait.
    pub fn admit(shared: &Shared, address: Option<IpAddr>, per_minute: NonZeroU32) -> Result<Self, Duration> {
        let Some(address) = address else { return Ok(Self { place: None }) };
        shared.identity.throttle.count_request(address, per_minute.get())?;
        let place = shared.visitors.take(address).filter(|place| !place.waiting.is_full());
        Ok(Self { place: Some(place.ok_or(Duration::from_secs(1))?) })
    }

    pub async fn serve<T>(self, work: impl Future<Output = T>) -> T {
        visitor::serve(self.place.as_ref().map(|place| place.waiting.clone()).unwrap_or_default(), work).await
    }
}
