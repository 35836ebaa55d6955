//! Chooses among a directory's replicas, and fails over.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::connection::Connection;
use super::fault::Fault;
use super::replica::{Kept, Replica, Role};
use super::settings::DirectorySettings;
use crate::tls;

/// A connection that lay idle longer is tried before it carries a request that cannot be repeated.
const TRUSTED_IDLE: Duration = Duration::from_secs(2);

/// A read, which may be sent again. It is handed its context, because a closure's own borrows could
/// not be tied to the connection's.
pub type Read<C, T> = for<'a> fn(&'a mut Connection, &'a C) -> BoxFuture<'a, Result<T, Fault>>;

pub struct Pool {
    pub replicas: Vec<Arc<Replica>>,
    turns: Semaphore,
    /// The time that one replica gets for one operation.
    pub attempt: Duration,
    /// With no search before a bind, nothing else would reveal a hung server in time to fail over.
    always_ping: bool,
}

/// A live connection for one request that must not be repeated.
pub struct Lease<'a> {
    kept: Kept,
    role: Role,
    replica: &'a Replica,
    _turn: SemaphorePermit<'a>,
}

impl Lease<'_> {
    pub fn connection(&mut self) -> &mut Connection {
        &mut self.kept.connection
    }

    pub fn finish<T>(self, outcome: Result<T, Fault>) -> Result<T, Fault> {
        match &outcome {
            Err(fault) if fault.blames_replica() => self.replica.mark_down(fault),
            _ => self.replica.keep(self.role, self.kept),
        }
        outcome
    }
}

impl Pool {
    pub fn new(settings: &DirectorySettings) -> Result<Self, String> {
        let encrypts = |url: &super::ServerUrl| url.is_ldaps() || settings.start_tls;
        let trust = settings
            .urls
            .iter()
            .any(encrypts)
            .then(|| tls::client_config(settings.ca_file.as_deref()))
            .transpose()?
            .map(Arc::new);
        let service = settings.bind_dn.clone().zip(settings.bind_password.clone());
        let replica = |url: &super::ServerUrl| {
            Arc::new(Replica::new(url.clone(), trust.clone().filter(|_| encrypts(url)), service.clone()))
        };
        Ok(Self {
            replicas: settings.urls.iter().map(replica).collect(),
            turns: Semaphore::new(settings.pool_size.get()),
            // Three fifths of the deadline may go to finding a replica that answers.
            attempt: settings.timeout.0 * 3 / 5 / u32::try_from(settings.urls.len()).unwrap_or(u32::MAX).clamp(1, 3),
            always_ping: settings.user_dn_template.is_some(),
        })
    }

    pub fn is_up(&self) -> bool {
        self.in_order().first().is_some_and(|replica| replica.is_up())
    }

    /// Runs `read` as the service account, on the first replica that answers.
    pub async fn read<C: Sync, T>(&self, context: &C, read: Read<C, T>) -> Result<T, Fault> {
        let _turn = self.turn().await?;
        let (replica, kept, value) = self.fail_over(Role::Search, context, read, Duration::ZERO).await?;
        replica.keep(Role::Search, kept);
        value.ok_or(Fault::Crowded)?
    }

    pub async fn lease(&self, role: Role) -> Result<Lease<'_>, Fault> {
        let turn = self.turn().await?;
        let trusted = if self.always_ping { Duration::ZERO } else { TRUSTED_IDLE };
        let (replica, kept, _) =
            self.fail_over(role, &(), |connection, ()| Box::pin(connection.ping()), trusted).await?;
        Ok(Lease { kept, role, replica, _turn: turn })
    }

    async fn turn(&self) -> Result<SemaphorePermit<'_>, Fault> {
        self.turns.acquire().await.map_err(|_| Fault::Crowded)
    }

    /// Finds a connection on which `read` gets an answer. One that was in use within `trusted` is
    /// taken without asking, and has no answer.
    async fn fail_over<C: Sync, T>(
        &self,
        role: Role,
        context: &C,
        read: Read<C, T>,
        trusted: Duration,
    ) -> Result<(&Replica, Kept, Option<Result<T, Fault>>), Fault> {
        let ask = async |mut kept: Kept| match read(&mut kept.connection, context).await {
            Err(fault) if fault.blames_replica() => Err(fault),
            answer => Ok((kept, Some(answer))),
        };
        let mut last_fault = Fault::Crowded;
        for replica in self.in_order() {
            let attempt = async {
                if let Some(kept) = replica.take(role) {
                    if kept.since.elapsed() < trusted {
                        return Ok((kept, None));
                    }
                    // A firewall may have forgotten it, so leave time for a new one.
                    match within(self.attempt / 2, ask(kept)).await {
                        Ok(answered) => return Ok(answered),
                        Err(_) => replica.drop_kept(),
                    }
                }
                ask(Box::pin(replica.open(role)).await?).await
            };
            match within(self.attempt, attempt).await {
                Ok((kept, answer)) => {
                    replica.mark_up();
                    return Ok((replica, kept, answer));
                }
                Err(fault) => {
                    replica.mark_down(&fault);
                    last_fault = fault;
                }
            }
        }
        Err(last_fault)
    }

    /// Servers that are down come last. They are probed in the background, so no login waits for one
    /// while another works.
    fn in_order(&self) -> Vec<&Replica> {
        for replica in self.replicas.iter().filter(|replica| replica.take_probe()) {
            let (replica, attempt) = (Arc::clone(replica), self.attempt);
            tokio::spawn(async move {
                if within(attempt, async { replica.open(Role::Search).await?.connection.ping().await }).await.is_ok() {
                    replica.mark_up();
                }
            });
        }
        let (mut order, down): (Vec<&Replica>, Vec<&Replica>) =
            self.replicas.iter().map(Arc::as_ref).partition(|replica| replica.is_up());
        order.extend(down);
        order
    }
}

pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    tokio::time::timeout(limit, work).await.unwrap_or(Err(Fault::Silent(limit)))
}
