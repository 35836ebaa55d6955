//! Connecting as `doctor` does, and what can stand in the way.

use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use crate::connection::{Connection, NOTHING};
use crate::diagnose::{connect, encrypt};
use crate::fault::Fault;
use crate::pool::Pool;
use crate::race::{Pace, within};
use crate::schema::ANYTHING;
use crate::server::LdapServer;
use crate::{DirectorySettings, Dn};

/// Sorted by what the operator can do about it. Each text names the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// The server's certificate is not trusted, or not valid.
    #[error("{0}")]
    Certificate(String),
    #[error("{0}")]
    NeedsTls(String),
    /// The server refused the service account.
    #[error("{0}")]
    Account(String),
    #[error("{0}")]
    NoUsers(String),
    #[error("{0}")]
    Other(String),
}

pub(super) fn obstacle(fault: &Fault) -> Obstacle {
    let text = fault.to_string();
    match fault {
        Fault::Certificate(_) => Obstacle::Certificate(text),
        Fault::NeedsTls => Obstacle::NeedsTls(text),
        Fault::ServiceBind(_) | Fault::ServiceAccount(_) => Obstacle::Account(text),
        _ => Obstacle::Other(text),
    }
}

pub(super) struct Server {
    pub ldap: Arc<LdapServer>,
    pub pace: Pace,
}

impl Server {
    pub fn new(settings: &DirectorySettings) -> Result<Self, Obstacle> {
        // The base is not known yet, and all else must be as the service demands it.
        DirectorySettings { base_dn: Dn::parse("dc=unknown"), ..settings.clone() }.check().map_err(Obstacle::Other)?;
        let pool = Pool::new(settings).map_err(Obstacle::Other)?;
        Ok(Self { ldap: Arc::clone(&pool.servers[0]), pace: pool.pace })
    }

    pub async fn dial(&self) -> Result<(SocketAddr, TcpStream), Fault> {
        connect(&within(self.pace.limit, self.ldap.addresses()).await?, self.pace).await
    }

    /// Opens a connection, and does not bind.
    pub async fn open(&self) -> Result<Connection, Fault> {
        let (_, stream) = self.dial().await?;
        Box::pin(encrypt(&self.ldap, self.pace.limit, stream)).await
    }
}

/// Whether the server speaks LDAP with these settings for TLS. It is sent no password.
pub async fn reach(settings: &DirectorySettings) -> Result<(), Obstacle> {
    let server = Server::new(settings)?;
    let mut connection = server.open().await.map_err(|fault| obstacle(&fault))?;
    match within(server.pace.limit, connection.read("", ANYTHING, NOTHING)).await {
        Ok(_) | Err(Fault::Search(_)) => Ok(()),
        Err(fault) => Err(obstacle(&fault)),
    }
}
