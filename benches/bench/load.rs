//! A closed loop: each connection sends its next request when the last is answered.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::support::http::Response;
use crate::support::raw::Connection;

pub struct Round {
    pub latencies: Vec<Duration>,
    pub elapsed: Duration,
}

impl Round {
    pub fn per_second(&self) -> f64 {
        f64::from(u32::try_from(self.latencies.len()).unwrap()) / self.elapsed.as_secs_f64()
    }
}

/// Repeats each request on a connection of its own. `check` gets the request's index.
pub async fn drive(
    address: SocketAddr,
    requests: &[String],
    length: Duration,
    check: impl Fn(usize, &Response),
) -> Round {
    drive_with(address, requests.len(), length, |index| requests[index].as_str(), check).await
}

/// The same with a new request each time, which `next` makes for the connection with that index.
pub async fn drive_with<R: AsRef<str>>(
    address: SocketAddr,
    connections: usize,
    length: Duration,
    next: impl Fn(usize) -> R,
    check: impl Fn(usize, &Response),
) -> Round {
    let started = Instant::now();
    let repeat = async |index: usize| {
        let mut connection = Connection::open(address).await;
        let mut latencies = Vec::new();
        while started.elapsed() < length {
            let (request, sent) = (next(index), Instant::now());
            let response = connection.exchange(request.as_ref()).await;
            latencies.push(sent.elapsed());
            check(index, &response);
        }
        latencies
    };
    let latencies = join_all((0..connections).map(repeat)).await.concat();
    Round { latencies, elapsed: started.elapsed() }
}
