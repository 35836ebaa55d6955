//! Chooses among a directory's servers, and fails over.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use chatauth_model::visitor::{self, Share};
use futures_util::future::BoxFuture;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::connection::Connection;
use super::encryption::Encryption;
use super::fault::Fault;
use super::race::{Alarm, Pace, SERVERS_TIME, race};
use super::server::{Answered, Kept, LdapServer, Read, Request, Role};
use super::settings::DirectorySettings;

/// A connection that lay idle longer is tried before it carries a request that cannot be repeated.
const TRUSTED_IDLE: Duration = Duration::from_secs(2);
/// How many binds may wait for their users at once, beyond `pool_size`.
const MOST_PROMPTS: usize = 400;

pub struct Pool {
    pub servers: Vec<Arc<LdapServer>>,
    pub pace: Pace,
    turns: Semaphore,
    /// Half of the turns.
    visitors: Share,
    /// Where a bind may wait for a person, it waits in one of these places and not in a turn.
    prompts: Semaphore,
    /// With no search before a bind, nothing else would reveal a hung server in time to fail over.
    always_ping: bool,
}

/// A live connection for one request that must not be repeated.
pub struct Lease<'a> {
    kept: Kept,
    role: Role,
    server: &'a Arc<LdapServer>,
    patience: Duration,
    _turn: Turn<'a>,
}

/// With a visitor's place in their share.
type Turn<'a> = (SemaphorePermit<'a>, Option<SemaphorePermit<'a>>);

impl<'a> Lease<'a> {
    pub fn connection(&mut self) -> &mut Connection {
        &mut self.kept.connection
    }

    /// Gives the turn back, and keeps the connection for good.
    pub fn into_connection(self) -> Connection {
        self.kept.connection
    }

    pub fn is_to(&self, server: &Arc<LdapServer>) -> bool {
        Arc::ptr_eq(self.server, server)
    }

    /// Passes the server over if a deadline cuts off the work that holds this.
    pub fn alarm(&self) -> Alarm<impl FnOnce(Fault) + use<'a>> {
        let server = self.server;
        Alarm::new(self.patience, move |fault| server.pass_over(&fault))
    }

    pub fn finish<T>(self, outcome: Result<T, Fault>) -> Result<T, Fault> {
        match &outcome {
            Err(fault) if fault.blames_server() => self.server.pass_over(fault),
            _ => self.server.keep(self.role, self.kept),
        }
        outcome
    }

    /// An odd answer to a bind is about its user, until a second user gets one too.
    pub fn finish_bind<T>(self, dn: &str, outcome: Result<T, Fault>) -> Result<T, Fault> {
        if let Err(fault @ Fault::Declined(_)) = &outcome
            && self.server.health.declines_others_too(dn)
        {
            self.server.pass_over(fault);
        }
        self.finish(outcome)
    }
}

impl Pool {
    pub fn new(settings: &DirectorySettings) -> Result<Self, String> {
        let server = |url: &super::ServerUrl| {
            let tls = (url.is_ldaps() || settings.start_tls).then(|| Encryption::new(settings)).transpose()?;
            Ok(Arc::new(LdapServer::new(url, tls, settings)))
        };
        Ok(Self {
            servers: settings.urls.iter().map(server).collect::<Result<_, String>>()?,
            pace: Pace::of(settings.timeout.0),
            turns: Semaphore::new(settings.pool_size.get()),
            visitors: Share::new(settings.pool_size.get() / 2),
            prompts: Semaphore::new(if settings.timeout.0 > SERVERS_TIME { MOST_PROMPTS } else { 0 }),
            always_ping: settings.user_dn_template.is_some(),
        })
    }

    pub fn is_up(&self) -> bool {
        self.in_order().first().is_some_and(|server| server.is_up())
    }

    /// About how long a search takes of late.
    pub fn usual_delay(&self) -> Duration {
        self.in_order().first().map_or(Duration::ZERO, |server| server.usual_delay(Role::Search))
    }

    /// Runs `read` as the service account, on the first server that answers.
    pub async fn read<C: Sync, T>(&self, context: &C, read: Read<C, T>) -> Result<T, Fault> {
        self.read_with(context, read, self.pace.limit / 2).await
    }

    /// For a read that its caller soon gives up on. That says nothing about the server.
    pub async fn read_briefly<C: Sync, T>(&self, context: &C, read: Read<C, T>) -> Result<T, Fault> {
        self.read_with(context, read, Duration::MAX).await
    }

    async fn read_with<C: Sync, T>(&self, context: &C, read: Read<C, T>, patience: Duration) -> Result<T, Fault> {
        let _turn = self.turn().await?;
        let request = Request { role: Role::Search, context, read, trusted: None };
        let (server, (kept, value)) = self.fail_over(&request, patience).await?;
        server.keep(Role::Search, kept);
        value.ok_or(Fault::Crowded)?
    }

    pub fn lease(&self, role: Role) -> BoxFuture<'_, Result<Lease<'_>, Fault>> {
        Box::pin(async move {
            let turn = self.turn().await?;
            let read: Read<(), ()> = |connection, ()| Box::pin(connection.ping());
            let request = Request { role, context: &(), read, trusted: (!self.always_ping).then_some(TRUSTED_IDLE) };
            let patience = self.pace.limit / 2;
            let (server, (kept, _)) = self.fail_over(&request, patience).await?;
            let has_room = !visitor::is_being_served() || self.prompts.available_permits() > MOST_PROMPTS / 2;
            let place = (role == Role::Bind && has_room).then(|| self.prompts.try_acquire().ok()).flatten();
            Ok(Lease { kept, role, server, patience, _turn: place.map_or(turn, |place| (place, None)) })
        })
    }

    async fn turn(&self) -> Result<Turn<'_>, Fault> {
        let place = self.visitors.enter().await;
        Ok((self.turns.acquire().await.map_err(|_| Fault::Crowded)?, place))
    }

    /// Only the caller's deadline ends the wait for a server that may yet answer. If that comes after `patience`, the
    /// servers that were asked count as down.
    async fn fail_over<C: Sync, T>(
        &self,
        request: &Request<'_, C, T>,
        patience: Duration,
    ) -> Result<(&Arc<LdapServer>, Answered<T>), Fault> {
        let (order, asked) = (self.in_order(), AtomicUsize::new(0));
        let alarm = Alarm::new(patience, |fault| {
            for server in &order[..asked.load(Ordering::Relaxed)] {
                server.mark_down(&fault);
            }
        });
        let usual = order.first().map_or(Duration::ZERO, |server| server.usual_delay(request.role));
        let head_start = self.pace.step * 5 + usual;
        let attempt = |place: usize| {
            asked.store(place + 1, Ordering::Relaxed);
            order[place].ask(request)
        };
        let raced = race(order.len(), head_start, self.pace.step, attempt).await;
        alarm.cancel();
        let (place, answered) = raced.map_err(Fault::last_of)?;
        for overtaken in &order[..place] {
            overtaken.pass_over(&Fault::Overtaken);
        }
        Ok((order[place], answered))
    }

    /// Servers that failed come last, until a probe finds them well.
    fn in_order(&self) -> Vec<&Arc<LdapServer>> {
        for server in self.servers.iter().filter(|server| server.health.take_probe()) {
            server.start_probe(true);
        }
        let mut order: Vec<&Arc<LdapServer>> = self.servers.iter().collect();
        order.sort_by_cached_key(|server| server.health.state());
        order
    }
}
