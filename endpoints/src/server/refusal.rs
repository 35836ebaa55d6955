//! Tells a client why its connection is not served.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncWriteExt, copy, sink};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::Stream;

/// Closing a connection with unread bytes resets it, and the client may then lose our answer. So we read on this long.
pub const LINGER: Duration = Duration::from_secs(1);
/// How many refused connections may linger.
pub const MOST_REFUSALS: usize = 16;
const LOG_EVERY: Duration = Duration::from_mins(1);

#[derive(Clone, Copy)]
pub enum Refusal {
    Address,
    Full,
}

impl Refusal {
    fn parts(self) -> (&'static str, &'static str) {
        match self {
            Self::Address => ("429 Too Many Requests", "This address has too many connections open."),
            Self::Full => ("503 Service Unavailable", "Too many connections are open."),
        }
    }

    fn answer(self) -> String {
        let (status, cause) = self.parts();
        let text = format!("{cause} Try again in a moment.\n");
        format!(
            "HTTP/1.1 {status}\r\nconnection: close\r\nretry-after: 1\r\naccess-control-allow-origin: *\r\n\
             content-type: text/plain\r\ncontent-length: {}\r\n\r\n{text}",
            text.len()
        )
    }

    pub(super) async fn send(self, mut stream: Box<dyn Stream>) -> io::Result<()> {
        let send = async {
            stream.write_all(self.answer().as_bytes()).await?;
            stream.shutdown().await?;
            copy(&mut stream, &mut sink()).await.map(drop)
        };
        timeout(LINGER, send).await?
    }

    /// A new socket always has room for it.
    pub fn send_in_haste(self, stream: TcpStream) -> io::Result<()> {
        stream.into_std()?.write_all(self.answer().as_bytes())
    }
}

pub struct Refusals {
    listener: SocketAddr,
    places: Semaphore,
    logged_at: Mutex<Option<Instant>>,
}

impl Refusals {
    pub fn new(listener: SocketAddr) -> Self {
        Self { listener, places: Semaphore::new(MOST_REFUSALS), logged_at: Mutex::default() }
    }

    /// `None` if the connection may not linger.
    pub fn begin(&self, refusal: Refusal, peer: SocketAddr) -> Option<SemaphorePermit<'_>> {
        let mut logged_at = self.logged_at.lock();
        if logged_at.is_none_or(|at| at.elapsed() >= LOG_EVERY) {
            *logged_at = Some(Instant::now());
            let (listener, address, cause) = (self.listener, peer.ip(), refusal.parts().1);
            tracing::warn!(%listener, %address, cause, "refusing connections; this is logged once a minute");
        }
        self.places.try_acquire().ok()
    }
}
