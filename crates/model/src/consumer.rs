use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::keys::{self, Keyring, Sealed};
use crate::time::Timestamp;
use crate::{PolicyError, Unavailable};

const MOST_GROUPS: usize = 256;

/// A program that calls us: a chat server, a script, a metrics scraper.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Consumer {
    pub name: ConsumerName,
    /// How often the consumer has been saved; zero until it first is.
    pub revision: u64,
    pub key: String,
    /// Sealed for `key`. It must be readable, because a JWT is signed with it.
    pub secret: Sealed,
    pub groups: Vec<Group>,
    pub created_at: Timestamp,
}

impl Consumer {
    /// 256 bits, which is the least that many JWT libraries accept for HS256.
    #[doc(hidden)]
    pub fn new_secret(keys: &Keyring, key: &str) -> Result<Sealed, Unavailable> {
        keys.seal(key.as_bytes(), HEXLOWER.encode(&keys::random::<32>()?).as_bytes())
    }
}

/// A value that leads to at most one consumer.
#[derive(Debug, Clone, Copy)]
pub enum ConsumerKey<'a> {
    Name(&'a ConsumerName),
    Key(&'a str),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct ConsumerName(String);

impl ConsumerName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for ConsumerName {
    type Error = PolicyError;

    fn try_from(name: String) -> Result<Self, PolicyError> {
        // Kong, whose place we take, reads a UUID as an id. Dots alone would not survive in a URL's path.
        let is_uuid = name.len() == 36 && name.parse::<Uuid>().is_ok();
        (is_word(&name) && !is_uuid && !matches!(name.as_str(), "." | ".."))
            .then_some(Self(name))
            .ok_or(PolicyError::Profile("a consumer's name is 1 to 128 characters without spaces, and not a UUID"))
    }
}

/// A right that consumers hold. `chat`, `admin` and `metrics` open our own routes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct Group(String);

impl Group {
    #[doc(hidden)]
    pub fn content_user() -> Self {
        Self("contentUser".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `groups` in order, each once.
    pub fn set(groups: Vec<Self>) -> Result<Vec<Self>, PolicyError> {
        if !(1..=MOST_GROUPS).contains(&groups.len()) {
            return Err(PolicyError::Profile("a consumer needs 1 to 256 groups"));
        }
        let mut set = Vec::new();
        for group in groups {
            if !set.contains(&group) {
                set.push(group);
            }
        }
        Ok(set)
    }
}

impl TryFrom<String> for Group {
    type Error = PolicyError;

    fn try_from(name: String) -> Result<Self, PolicyError> {
        is_word(&name)
            .then_some(Self(name))
            .ok_or(PolicyError::Profile("a group's name is 1 to 128 characters without spaces"))
    }
}

fn is_word(text: &str) -> bool {
    (1..=128).contains(&text.chars().count()) && !text.contains(|c: char| c.is_whitespace() || c.is_control())
}
