//! Connections to the database, and the deadline of each use.

use std::error::Error as _;
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::time::Duration;

use chatauth_model::{Unavailable, tls};
use deadpool_postgres::{Connect, Manager, ManagerConfig, Object, PoolError};
use futures_util::future::{BoxFuture, select_ok};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio_postgres::{Client, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::DatabaseUrl;

/// A change is acknowledged only once it is durable, and racing counts wait their turn rather than
/// fail, whatever the server's defaults. The limits free the locks of a replica that froze.
const SESSION: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = '10s';
    SET idle_in_transaction_session_timeout = '15s'";

/// The head start that each host has over the next in the URL.
const HEAD_START: Duration = Duration::from_millis(250);

pub enum Trouble {
    Driver(Error),
    Silent,
}

impl From<Trouble> for Unavailable {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Driver(error) => error.into(),
            Trouble::Silent => Self::new("PostgreSQL did not answer in time"),
        }
    }
}

impl Trouble {
    /// Whether waiting may help: the server is unreachable, starting, stopping or full.
    pub fn is_absence(&self) -> bool {
        let Self::Driver(error) = self else { return true };
        let io = error.source().and_then(|source| source.downcast_ref::<std::io::Error>());
        error.is_closed()
            || error.code().is_some_and(|state| ["08", "53", "57"].iter().any(|class| state.code().starts_with(class)))
            // rustls reports a bad certificate as invalid data.
            || io.is_some_and(|io| io.kind() != std::io::ErrorKind::InvalidData)
    }
}

pub struct Pool(deadpool_postgres::Pool);

impl Pool {
    /// Call this on a runtime that outlives all requests: it drives the connections.
    pub fn new(url: &DatabaseUrl, ca_file: Option<&Path>, size: usize) -> Result<Self, String> {
        let tls = MakeRustlsConnect::new(tls::client_config(ca_file)?);
        let connector = Connector { hosts: url.hosts.clone(), tls, home: Handle::current() };
        let manager = Manager::from_connect(Config::new(), connector, ManagerConfig::default());
        deadpool_postgres::Pool::builder(manager).max_size(size).build().map(Self).map_err(|error| error.to_string())
    }

    pub async fn take(&self) -> Result<Checkout, Trouble> {
        match self.0.get().await {
            Ok(connection) => Ok(Checkout { connection: Some(connection), is_settled: false }),
            Err(PoolError::Backend(error)) => Err(Trouble::Driver(error)),
            Err(_) => Err(Trouble::Silent),
        }
    }

    /// After a lost connection, the idle ones are dropped: they would each fail one more request.
    pub async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T, Trouble>>,
    ) -> Result<T, Trouble> {
        let outcome = tokio::time::timeout(limit, work).await.unwrap_or(Err(Trouble::Silent));
        if outcome.as_ref().is_err_and(Trouble::is_absence) {
            self.0.retain(|_, _| false);
        }
        outcome
    }
}

/// A connection that returns to the pool only once it is settled. One that was abandoned halfway may
/// hang, or be inside a transaction.
pub struct Checkout {
    connection: Option<Object>,
    is_settled: bool,
}

impl Checkout {
    pub fn settle(mut self) {
        self.is_settled = true;
    }
}

#[expect(clippy::expect_used, reason = "only `drop` takes the connection out")]
impl Deref for Checkout {
    type Target = Object;

    fn deref(&self) -> &Object {
        self.connection.as_ref().expect("a checkout has its connection")
    }
}

#[expect(clippy::expect_used, reason = "only `drop` takes the connection out")]
impl DerefMut for Checkout {
    fn deref_mut(&mut self) -> &mut Object {
        self.connection.as_mut().expect("a checkout has its connection")
    }
}

impl Drop for Checkout {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take().filter(|_| !self.is_settled) {
            drop(Object::take(connection));
        }
    }
}

struct Connector {
    hosts: Vec<Config>,
    tls: MakeRustlsConnect,
    home: Handle,
}

impl Connect for Connector {
    fn connect(&self, _: &Config) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), Error>> {
        let attempts = (0..).zip(self.hosts.clone()).map(|(place, host)| {
            let tls = self.tls.clone();
            Box::pin(async move {
                tokio::time::sleep(HEAD_START * place).await;
                host.connect(tls).await
            })
        });
        let first_to_connect = select_ok(attempts);
        let (mut reply, opened) = tokio::sync::oneshot::channel();
        // A socket belongs to the runtime that opened it, and a web worker's ends with the worker.
        let driver = self.home.spawn(async move {
            let connected = tokio::select! {
                connected = first_to_connect => connected.map(|(connected, _)| connected),
                () = reply.closed() => return,
            };
            match connected {
                Ok((client, socket)) => {
                    if reply.send(Ok(client)).is_ok() {
                        let _ = socket.await;
                    }
                }
                Err(error) => drop(reply.send(Err(error))),
            }
        });
        Box::pin(async move {
            // If the process is ending, the caller's deadline ends this.
            let Ok(client) = opened.await else { return std::future::pending().await };
            let (client, guard) = (client?, AbortOnDrop(Some(driver.abort_handle())));
            client.batch_execute(SESSION).await?;
            guard.disarm();
            Ok((client, driver))
        })
    }
}

struct AbortOnDrop(Option<tokio::task::AbortHandle>);

impl AbortOnDrop {
    fn disarm(mut self) {
        self.0 = None;
    }
}

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        if let Some(task) = &self.0 {
            task.abort();
        }
    }
}
