//! One server: its kept connections, and whether it is worth trying.

use std::sync::Arc;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustls::ClientConfig;

use super::connection::{Connection, dial, look_up};
use super::fault::Fault;
use super::settings::ServerUrl;
use super::verdict;
use crate::LoginError;
use crate::passwords::Password;

/// How long a failed server is left alone before it is probed again.
const REST: Duration = Duration::from_secs(10);
/// Under the idle limits of common firewalls and load balancers.
const LONGEST_IDLE: Duration = Duration::from_mins(3);

/// The two pools never mix, so a search cannot run with the rights of the last user who logged in.
#[derive(Clone, Copy)]
pub enum Role {
    Search,
    Bind,
}

pub struct Kept {
    pub connection: Connection,
    pub since: Instant,
    thread: ThreadId,
}

pub struct Replica {
    pub url: ServerUrl,
    pub tls: Option<Arc<ClientConfig>>,
    service: Option<(String, Password)>,
    idle: [Mutex<Vec<Kept>>; 2],
    /// Set while the server counts as down.
    next_probe: Mutex<Option<Instant>>,
}

impl Replica {
    pub fn new(url: ServerUrl, tls: Option<Arc<ClientConfig>>, service: Option<(String, Password)>) -> Self {
        Self { url, tls, service, idle: Default::default(), next_probe: Mutex::default() }
    }

    pub async fn open(&self, role: Role) -> Result<Kept, Fault> {
        let stream = dial(&look_up(&self.url).await?).await?;
        let mut connection = Connection::over(stream, &self.url, self.tls.as_ref()).await?;
        if matches!(role, Role::Search) {
            self.bind_service(&mut connection).await?;
        }
        Ok(Kept { connection, since: Instant::now(), thread: std::thread::current().id() })
    }

    pub async fn bind_service(&self, connection: &mut Connection) -> Result<(), Fault> {
        let Some((dn, password)) = &self.service else { return Ok(()) };
        let result = connection.bind(dn, password).await?;
        match verdict::of_bind(&result) {
            Ok(Ok(())) => Ok(()),
            Ok(Err(LoginError::WrongPassword)) | Err(_) => Err(Fault::of_result(&result, Fault::ServiceBind)),
            Ok(Err(state)) => Err(Fault::ServiceAccount(state)),
        }
    }

    /// A kept connection; if possible one that this thread opened, since that thread hears its replies.
    pub fn take(&self, role: Role) -> Option<Kept> {
        let here = std::thread::current().id();
        loop {
            let mut idle = self.idle[role as usize].lock();
            let place = idle.iter().rposition(|kept| kept.thread == here).or(idle.len().checked_sub(1))?;
            let mut kept = idle.remove(place);
            drop(idle);
            if kept.since.elapsed() < LONGEST_IDLE && kept.connection.is_open() {
                return Some(kept);
            }
        }
    }

    pub fn keep(&self, role: Role, kept: Kept) {
        let mut idle = self.idle[role as usize].lock();
        idle.retain(|kept| kept.since.elapsed() < LONGEST_IDLE);
        idle.push(Kept { since: Instant::now(), ..kept });
    }

    /// When one kept connection proves dead, the others are suspect too.
    pub fn drop_kept(&self) {
        for idle in &self.idle {
            idle.lock().clear();
        }
    }

    pub fn is_up(&self) -> bool {
        self.next_probe.lock().is_none()
    }

    pub fn mark_up(&self) {
        if self.next_probe.lock().take().is_some() {
            tracing::info!(url = self.url.0.as_str(), "a directory server is back");
        }
    }

    pub fn mark_down(&self, fault: &Fault) {
        self.drop_kept();
        if self.next_probe.lock().replace(Instant::now() + REST).is_none() {
            tracing::warn!(url = self.url.0.as_str(), cause = fault.to_string(), "a directory server is down");
        }
    }

    /// True for one caller once a failed server has had its rest.
    pub fn take_probe(&self) -> bool {
        let mut next_probe = self.next_probe.lock();
        let due = next_probe.is_some_and(|time| time <= Instant::now());
        if due {
            *next_probe = Some(Instant::now() + REST);
        }
        due
    }
}
