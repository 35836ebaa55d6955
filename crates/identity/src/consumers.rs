//! The programs that may call us: managing their keys, and checking them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use parking_lot::RwLock;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::audit::{Event, Source};
use crate::jwt::ConsumerJwt;
use crate::keys::Keyring;
use crate::model::{Consumer, ConsumerKey, ConsumerName, Group};
use crate::storage::db::{Db, OnTaken};
use crate::store::Change;
use crate::time::Timestamp;
use crate::{CallerError, ConsumerError, PolicyError, Unavailable, keys};

/// How long another replica's change to a consumer can go unnoticed.
const REMEMBERED_FOR: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ConsumerSettings {
    /// The group that a new consumer gets if you name none.
    pub default_group: Group,
}

impl Default for ConsumerSettings {
    fn default() -> Self {
        Self { default_group: Group::content_user() }
    }
}

/// What a caller presents.
pub enum CallerProof<'a> {
    Basic { key: &'a str, secret: &'a str },
    Jwt(&'a str),
}

/// A consumer that has proved itself.
pub struct Caller {
    pub name: Arc<str>,
    groups: Vec<Group>,
    secret: SecretString,
    read_at: Timestamp,
}

impl Caller {
    pub fn is_in(&self, group: &str) -> bool {
        self.groups.iter().any(|held| held.as_str() == group)
    }
}

/// Consumers by key. Only real ones are kept, so strangers cannot fill it.
#[derive(Default)]
struct KnownCallers(RwLock<Known>);

#[derive(Default)]
struct Known {
    callers: HashMap<String, Arc<Caller>>,
    /// Raised by each change, so that a read which began before it is not kept.
    generation: u64,
}

/// Manages consumers, and checks the keys that callers present.
pub struct Consumers {
    db: Db,
    keys: Arc<Keyring>,
    settings: ConsumerSettings,
    callers: KnownCallers,
}

impl Consumers {
    pub(crate) fn new(db: &Db, keys: &Arc<Keyring>, settings: ConsumerSettings) -> Self {
        Self { db: db.clone(), keys: keys.clone(), settings, callers: KnownCallers::default() }
    }

    pub async fn check_caller(&self, proof: CallerProof<'_>) -> Result<Arc<Caller>, CallerError> {
        match proof {
            CallerProof::Basic { key, secret } => {
                let caller = self.caller(key).await?;
                let matches = caller.secret.expose_secret().as_bytes().ct_eq(secret.as_bytes());
                if matches.into() { Ok(caller) } else { Err(CallerError::Refused("wrong secret")) }
            }
            CallerProof::Jwt(text) => {
                let jwt = ConsumerJwt::parse(text).map_err(CallerError::Refused)?;
                let caller = self.caller(jwt.issuer().map_err(CallerError::Refused)?).await?;
                jwt.verify(caller.secret.expose_secret().as_bytes(), self.db.now()).map_err(CallerError::Refused)?;
                Ok(caller)
            }
        }
    }

    async fn caller(&self, key: &str) -> Result<Arc<Caller>, CallerError> {
        let unknown = CallerError::Refused("unknown key");
        if key.len() > 128 || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(unknown);
        }
        let now = self.db.now();
        let generation = {
            let known = self.callers.0.read();
            match known.callers.get(key) {
                Some(caller) if (caller.read_at..caller.read_at.plus(REMEMBERED_FOR)).contains(&now) => {
                    return Ok(Arc::clone(caller));
                }
                _ => known.generation,
            }
        };
        let consumer = self.db.consumer(ConsumerKey::Key(key)).await?.ok_or(unknown)?;
        let secret = self.consumer_secret(&consumer)?;
        let caller =
            Arc::new(Caller { name: consumer.name.as_str().into(), groups: consumer.groups, secret, read_at: now });
        let mut known = self.callers.0.write();
        if known.generation == generation {
            known.callers.retain(|_, other| now < other.read_at.plus(REMEMBERED_FOR));
            known.callers.insert(consumer.key, Arc::clone(&caller));
        }
        Ok(caller)
    }

    pub fn consumer_secret(&self, consumer: &Consumer) -> Result<SecretString, Unavailable> {
        let secret = self.keys.open(consumer.key.as_bytes(), &consumer.secret)?;
        Ok(String::from_utf8_lossy(&secret).as_ref().into())
    }

    pub async fn consumer(&self, name: &ConsumerName) -> Result<Consumer, ConsumerError> {
        self.db.consumer(ConsumerKey::Name(name)).await?.ok_or(ConsumerError::NotFound)
    }

    /// One page of consumers, by name.
    pub async fn consumers(&self, after: Option<&ConsumerName>, limit: usize) -> Result<Vec<Consumer>, Unavailable> {
        self.db.consumers(after, limit).await
    }

    /// Makes a consumer, or returns the one of that name with its key unchanged. `groups` replace what it had.
    pub async fn create_consumer(
        &self,
        source: &Source,
        name: &ConsumerName,
        groups: Option<Vec<Group>>,
    ) -> Result<Consumer, ConsumerError> {
        self.change_consumer(source, "consumer.create", name, |stored| {
            let mut consumer = stored.map_or_else(|| self.new_consumer(name), Ok)?;
            if let Some(groups) = &groups {
                consumer.groups = Group::set(groups.clone())?;
            }
            Ok((consumer.clone().into(), consumer))
        })
        .await
    }

    /// Refuses a name that is taken, so that no existing secret is shown.
    pub async fn create_new(
        &self,
        source: &Source,
        name: &ConsumerName,
        groups: Vec<Group>,
    ) -> Result<Consumer, ConsumerError> {
        self.change_consumer(source, "consumer.create", name, |stored| {
            if stored.is_some() {
                return Err(PolicyError::Profile("another consumer has that name").into());
            }
            let consumer = Consumer { groups: Group::set(groups.clone())?, ..self.new_consumer(name)? };
            Ok((consumer.clone().into(), consumer))
        })
        .await
    }

    fn new_consumer(&self, name: &ConsumerName) -> Result<Consumer, Unavailable> {
        let key = HEXLOWER.encode(&keys::random::<16>()?);
        Ok(Consumer {
            name: name.clone(),
            revision: 0,
            secret: Consumer::new_secret(&self.keys, &key)?,
            key,
            groups: vec![self.settings.default_group.clone()],
            created_at: self.db.now(),
        })
    }

    /// Replaces a consumer's groups.
    pub async fn grant(
        &self,
        source: &Source,
        name: &ConsumerName,
        groups: Vec<Group>,
    ) -> Result<Consumer, ConsumerError> {
        self.change_consumer(source, "consumer.grant", name, |stored| {
            let consumer = Consumer { groups: Group::set(groups.clone())?, ..stored.ok_or(ConsumerError::NotFound)? };
            Ok((consumer.clone().into(), consumer))
        })
        .await
    }

    /// Gives a consumer a new secret. Its key stays.
    pub async fn rotate(&self, source: &Source, name: &ConsumerName) -> Result<Consumer, ConsumerError> {
        self.change_consumer(source, "consumer.rotate", name, |stored| {
            let stored = stored.ok_or(ConsumerError::NotFound)?;
            let consumer = Consumer { secret: Consumer::new_secret(&self.keys, &stored.key)?, ..stored };
            Ok((consumer.clone().into(), consumer))
        })
        .await
    }

    pub async fn delete_consumer(&self, source: &Source, name: &ConsumerName) -> Result<Consumer, ConsumerError> {
        self.change_consumer(source, "consumer.delete", name, |stored| {
            let stored = stored.ok_or(ConsumerError::NotFound)?;
            Ok((Change::DeleteConsumer(name.clone(), stored.revision), stored))
        })
        .await
    }

    async fn change_consumer(
        &self,
        source: &Source,
        action: &'static str,
        name: &ConsumerName,
        decide: impl Fn(Option<Consumer>) -> Result<(Change, Consumer), ConsumerError>,
    ) -> Result<Consumer, ConsumerError> {
        let event = Event::begin(source, action, name.as_str());
        let plan = || async {
            let (change, consumer) = decide(self.db.consumer(ConsumerKey::Name(name)).await?)?;
            Ok((vec![change], consumer))
        };
        let result = self.db.commit_planned(OnTaken::Retry, plan).await;
        let mut known = self.callers.0.write();
        known.callers.clear();
        known.generation += 1;
        event.finish(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Identity;
    use crate::testing::{Core, SOURCE};

    #[tokio::test]
    async fn a_rotation_holds_at_once_here_and_within_two_seconds_on_another_replica() {
        let core = Core::start().await;
        let other = Identity::start(Core::settings(), core.store.clone(), &core.key, core.clock.clone()).await.unwrap();
        let name = "tinode".to_owned().try_into().unwrap();
        let consumer = core.identity.consumers.create_consumer(SOURCE, &name, None).await.unwrap();
        let secret = core.identity.consumers.consumer_secret(&consumer).unwrap();
        let proof = || CallerProof::Basic { key: &consumer.key, secret: secret.expose_secret() };
        for replica in [&core.identity, &other] {
            assert!(replica.consumers.check_caller(proof()).await.is_ok_and(|caller| caller.is_in("contentUser")));
        }
        core.identity.consumers.rotate(SOURCE, &name).await.unwrap();
        assert!(core.identity.consumers.check_caller(proof()).await.is_err());
        core.clock.advance(Duration::from_secs(2));
        assert!(other.consumers.check_caller(proof()).await.is_err());
    }
}
