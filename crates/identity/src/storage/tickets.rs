//! Short-lived state that any replica can pick up. A ticket is found by a keyed hash of its name, and
//! its content is sealed.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::clients::error::ClientError;
use crate::keys::{Digest, Keyring};
use crate::storage::db::{Db, OnTaken};
use crate::store::{Change, Ticket};
use crate::time::Timestamp;
use crate::{Unavailable, keys};

/// The content of one kind of ticket.
pub(crate) trait Content: Serialize + DeserializeOwned {
    /// Keeps equal names of different kinds apart.
    const KIND: &str;
}

/// A ticket as it was read. Saving or removing it fails if it has changed since.
pub(crate) struct Held<T> {
    /// `None` if there is none, or it has expired.
    pub content: Option<T>,
    pub expires_at: Timestamp,
    digest: Digest,
    revision: u64,
}

impl<T> Held<T> {
    pub fn removal(&self) -> Change {
        Change::DeleteTicket(self.digest, self.revision)
    }
}

/// A random number that every JSON reader holds exactly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SessionId(pub u64);

impl SessionId {
    pub(crate) fn generate() -> Result<Self, Unavailable> {
        Ok(Self(u64::from_le_bytes(keys::random()?) >> 11))
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for SessionId {
    type Err = std::num::ParseIntError;

    fn from_str(digits: &str) -> Result<Self, Self::Err> {
        digits.parse().map(Self)
    }
}

/// A name that cannot be guessed, and is safe in a URL.
pub(crate) fn random_name() -> Result<String, Unavailable> {
    Ok(URL_SAFE_NO_PAD.encode(keys::random::<24>()?))
}

/// Reads and seals tickets.
pub(crate) struct Tickets {
    db: Db,
    keys: Arc<Keyring>,
}

impl Tickets {
    pub(crate) fn new(db: &Db, keys: &Arc<Keyring>) -> Self {
        Self { db: db.clone(), keys: keys.clone() }
    }

    pub(crate) async fn ticket<T: Content>(&self, name: &(impl fmt::Display + ?Sized)) -> Result<Held<T>, Unavailable> {
        let mut held = self.blank_ticket(name, Duration::ZERO);
        if let Some(ticket) = self.db.ticket(&held.digest).await? {
            (held.revision, held.expires_at) = (ticket.revision, ticket.expires_at);
            if self.db.now() < ticket.expires_at {
                held.content = serde_json::from_slice(&self.keys.open(&held.digest.0, &ticket.content)?).ok();
            }
        }
        Ok(held)
    }

    /// The change that makes a ticket. It is refused if one of that name exists, even an expired one.
    pub(crate) fn new_ticket<T: Content>(
        &self,
        name: &(impl fmt::Display + ?Sized),
        content: &T,
        lifetime: Duration,
    ) -> Result<Change, Unavailable> {
        self.replacement(&self.blank_ticket(name, lifetime), content)
    }

    /// The change that gives `held` this content, until its `expires_at`.
    pub(crate) fn replacement<T: Content>(&self, held: &Held<T>, content: &T) -> Result<Change, Unavailable> {
        let content = self.keys.seal(&held.digest.0, &serde_json::to_vec(content).map_err(Unavailable::new)?)?;
        Ok(Change::PutTicket(Ticket {
            digest: held.digest,
            revision: held.revision,
            content,
            expires_at: held.expires_at,
        }))
    }

    fn blank_ticket<T: Content>(&self, name: &(impl fmt::Display + ?Sized), lifetime: Duration) -> Held<T> {
        let digest = self.keys.digest(T::KIND, name.to_string().as_bytes());
        Held { content: None, expires_at: self.db.now().plus(lifetime), digest, revision: 0 }
    }

    /// Reads a ticket and commits the changes that `decide` names, again if the ticket changed in between.
    pub(crate) async fn settle<T: Content, R>(
        &self,
        name: &(impl fmt::Display + ?Sized),
        decide: impl AsyncFn(Held<T>) -> Result<(Vec<Change>, R), ClientError>,
    ) -> Result<R, ClientError> {
        self.db.commit_planned(OnTaken::Retry, || async { decide(self.ticket(name).await?).await }).await
    }

    /// Removes a ticket and returns its content. Of racing callers, one gets it.
    pub(crate) async fn take_ticket<T: Content>(&self, name: &(impl fmt::Display + ?Sized)) -> Result<T, ClientError> {
        self.settle(name, async |held: Held<T>| {
            Ok((vec![held.removal()], held.content.ok_or(ClientError::UnknownSession)?))
        })
        .await
    }
}
