//! One server: its addresses, its kept connections, and how to get an answer from it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use chatauth_model::LoginError;
use chatauth_model::passwords::Password;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::connection::{Connection, NOTHING, dial, look_up};
use super::encryption::Encryption;
use super::fault::{Fault, describe};
use super::health::{Health, State};
use super::race::{Pace, race, within};
use super::schema::ANYTHING;
use super::settings::{DirectorySettings, ServerUrl};
use super::verdict;

/// Under the idle limits of common firewalls and load balancers.
const LONGEST_IDLE: Duration = Duration::from_mins(3);

/// The two pools never mix, so a search cannot run with the rights of the last user who logged in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Search,
    Bind,
}

/// A read, which may be sent again. It is handed its context, because a closure's own borrows could
/// not be tied to the connection's.
pub type Read<C, T> = for<'a> fn(&'a mut Connection, &'a C) -> BoxFuture<'a, Result<T, Fault>>;

pub struct Request<'a, C, T> {
    pub role: Role,
    pub context: &'a C,
    pub read: Read<C, T>,
    /// For a read that only tries the connection: one that was in use within this time is taken without it.
    pub trusted: Option<Duration>,
}

/// A live connection, and the answer if the read was sent.
pub type Answered<T> = (Kept, Option<Result<T, Fault>>);

pub struct Kept {
    pub connection: Connection,
    since: Instant,
    thread: ThreadId,
}

pub struct LdapServer {
    pub url: ServerUrl,
    pub tls: Option<Encryption>,
    pub health: Health,
    service: Option<(String, Password)>,
    /// The DN that a health probe reads.
    base: String,
    pace: Pace,
    idle: [Mutex<Vec<Kept>>; 2],
    most_idle: usize,
    /// About the longest that a recent read took.
    usual: [Mutex<Duration>; 2],
    /// The address that answered last.
    favourite: Mutex<Option<SocketAddr>>,
}

impl LdapServer {
    pub fn new(url: &ServerUrl, tls: Option<Encryption>, settings: &DirectorySettings) -> Self {
        Self {
            url: url.clone(),
            tls,
            health: Health::new(url.0.as_str()),
            service: settings.bind_dn.clone().zip(settings.bind_password.clone()),
            base: settings.base_dn.as_ref().map(ToString::to_string).unwrap_or_default(),
            pace: Pace::of(settings.timeout.0),
            idle: Default::default(),
            most_idle: settings.pool_size.get(),
            usual: Default::default(),
            favourite: Mutex::default(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.health.state() != State::Down
    }

    /// Added to head starts, so that a server which is slow under load is not sent each read twice.
    pub fn usual_delay(&self, role: Role) -> Duration {
        (*self.usual[role as usize].lock()).min(self.pace.limit / 2)
    }

    /// Gets an answer however long that takes, and notes what it shows of the server.
    pub async fn ask<C: Sync, T>(self: &Arc<Self>, request: &Request<'_, C, T>) -> Result<Answered<T>, Fault> {
        let outcome = self.ask_kept_or_new(request).await;
        match &outcome {
            Ok((_, Some(_))) if !self.is_up() => self.health.mark_up(),
            Ok(_) => {}
            Err(fault @ Fault::Answer(_)) => self.pass_over(fault),
            Err(fault) => self.mark_down(fault),
        }
        outcome
    }

    async fn ask_kept_or_new<C: Sync, T>(&self, request: &Request<'_, C, T>) -> Result<Answered<T>, Fault> {
        let mut kept = self.take(request.role);
        if let Some(trusted) = request.trusted {
            if let Some(kept) = kept.take_if(|kept| kept.since.elapsed() < trusted) {
                return Ok((kept, None));
            }
            // A slow server has just answered this login's search, and there may be no time to ask it twice.
            if request.role == Role::Bind && self.usual_delay(Role::Search) > self.pace.step * 2 {
                let favourite = *self.favourite.lock();
                if let Some(address) = favourite
                    && let Ok(new) = within(self.pace.step * 4, self.open(address, Role::Bind)).await
                {
                    return Ok((new, None));
                }
            }
        }
        if kept.is_none() {
            return Box::pin(self.ask_new(request)).await;
        }
        // A firewall may have forgotten the kept connection.
        let head_start = self.pace.step * 4 + self.usual_delay(request.role);
        let attempt = |_: usize| {
            let kept = kept.take();
            async move {
                match kept {
                    Some(kept) => self.ask_on(kept, request).await,
                    None => Box::pin(self.ask_new(request)).await,
                }
            }
        };
        let (place, answered) = race(2, head_start, Duration::ZERO, attempt).await.map_err(Fault::last_of)?;
        if place > 0 {
            self.drop_kept();
        }
        Ok(answered)
    }

    async fn ask_new<C: Sync, T>(&self, request: &Request<'_, C, T>) -> Result<Answered<T>, Fault> {
        let addresses = &self.addresses().await?;
        let attempt =
            |place: usize| async move { self.ask_on(self.open(addresses[place], request.role).await?, request).await };
        let head_start = self.pace.step + self.usual_delay(request.role);
        let raced = race(addresses.len(), head_start, self.pace.step, attempt).await;
        let (place, answered) = raced.map_err(Fault::furthest_of)?;
        *self.favourite.lock() = Some(addresses[place]);
        Ok(answered)
    }

    async fn ask_on<C: Sync, T>(&self, mut kept: Kept, request: &Request<'_, C, T>) -> Result<Answered<T>, Fault> {
        let started = Instant::now();
        match (request.read)(&mut kept.connection, request.context).await {
            Err(fault) if fault.blames_server() => Err(fault),
            answer => {
                let mut usual = self.usual[request.role as usize].lock();
                *usual = started.elapsed().max(*usual * 7 / 8);
                Ok((kept, Some(answer)))
            }
        }
    }

    /// The one that answered last comes first.
    pub async fn addresses(&self) -> Result<Vec<SocketAddr>, Fault> {
        let mut addresses = look_up(&self.url).await?;
        let favourite = *self.favourite.lock();
        addresses.sort_by_key(|address| Some(*address) != favourite);
        Ok(addresses)
    }

    fn open(&self, address: SocketAddr, role: Role) -> BoxFuture<'_, Result<Kept, Fault>> {
        Box::pin(async move {
            let mut connection = Connection::over(dial(address).await?, &self.url, self.tls.as_ref()).await?;
            if role == Role::Search {
                self.bind_service(&mut connection).await?;
            }
            Ok(Kept { connection, since: Instant::now(), thread: std::thread::current().id() })
        })
    }

    pub async fn bind_service(&self, connection: &mut Connection) -> Result<(), Fault> {
        let Some((dn, password)) = &self.service else { return Ok(()) };
        let result = connection.bind(dn, password).await?;
        match verdict::of_bind(&result) {
            Ok(Ok(())) => Ok(()),
            Ok(Err(LoginError::WrongPassword)) | Err(_) => Err(Fault::of_result(&result, Fault::ServiceBind)),
            Ok(Err(state)) => Err(Fault::ServiceAccount(format!("{state}: {}", describe(&result)))),
        }
    }

    /// A kept connection; if possible one that this thread opened, since that thread hears its replies.
    fn take(&self, role: Role) -> Option<Kept> {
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
        if idle.len() < self.most_idle {
            idle.push(Kept { since: Instant::now(), ..kept });
        }
    }

    /// When one kept connection proves dead, the others are suspect too.
    fn drop_kept(&self) {
        for idle in &self.idle {
            idle.lock().clear();
        }
    }

    pub fn mark_down(&self, fault: &Fault) {
        self.drop_kept();
        self.health.mark_down(fault);
    }

    /// Lets the other servers go first for a while. A probe, which concerns no user, decides whether this one is down.
    pub fn pass_over(self: &Arc<Self>, fault: &Fault) {
        if !matches!(fault, Fault::Answer(_) | Fault::Declined(_)) {
            self.drop_kept();
        }
        if self.health.pass_over(fault) {
            self.start_probe(false);
        }
    }

    /// In the background, so that no login waits for it.
    pub fn start_probe(self: &Arc<Self>, has_rested: bool) {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        let this = Arc::clone(self);
        runtime.spawn(async move {
            let started = Instant::now();
            match this.probe().await {
                Err(fault) => this.mark_down(&fault),
                Ok(()) if !has_rested => {}
                Ok(()) if started.elapsed() > this.pace.step * 5 => this.health.mark_slow(),
                Ok(()) => this.health.mark_up(),
            }
        });
    }

    pub fn probe(&self) -> BoxFuture<'_, Result<(), Fault>> {
        Box::pin(async move {
            let read: Read<String, ()> =
                |connection, base| Box::pin(async move { connection.read(base, ANYTHING, NOTHING).await.map(drop) });
            let request = Request { role: Role::Search, context: &self.base, read, trusted: None };
            within(self.pace.limit, self.ask_new(&request)).await.map(drop)
        })
    }
}
