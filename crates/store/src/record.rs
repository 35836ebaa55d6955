//! A feature's records as a store holds them. Features use them through the core's `records`.

use std::borrow::Cow;

use chatauth_model::keys::{self, Keyring, Sealed};
use chatauth_model::time::Timestamp;
use chatauth_model::{AccountId, Unavailable};
use serde::{Deserialize, Serialize};

const LONGEST_KEY: usize = 512;
/// An export may double this with its escapes, and `import` reads lines of up to 256 KiB.
const LARGEST_EXPORTED: usize = 120 << 10;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecordRow {
    pub kind: String,
    pub key: String,
    /// Random, and new with each save, so that a record which was removed and made again counts as changed.
    pub revision: u64,
    /// The version of its kind that wrote it.
    pub version: u32,
    /// JSON, encrypted if `sealed`.
    pub content: String,
    pub sealed: bool,
    pub exported: bool,
    /// The account with which it is deleted. Saving it is `Stale` if there is no such account.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<AccountId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

#[doc(hidden)]
impl RecordRow {
    /// Refuses a key that one of the stores could not hold or list.
    pub fn checked_key(key: &str) -> Result<&str, Unavailable> {
        let fits = key.len() <= LONGEST_KEY && !key.contains(|c: char| c.is_control() || c == char::MAX);
        fits.then_some(key).ok_or_else(|| Unavailable::new("a record's key is one line of at most 512 bytes"))
    }

    /// Takes a row whose content is plain JSON. It gets a new revision, and is encrypted if it says `sealed`.
    pub fn ready_to_store(mut self, keys: &Keyring) -> Result<Self, Unavailable> {
        Self::checked_key(&self.kind)
            .map_err(|_| Unavailable::new("a record's kind is one line of at most 512 bytes"))?;
        Self::checked_key(&self.key)?;
        if self.exported && self.content.len() > LARGEST_EXPORTED {
            return Err(Unavailable::new("a record that is exported holds at most 120 KiB of JSON"));
        }
        self.revision = u64::from_le_bytes(keys::random()?) >> 11;
        if self.sealed {
            self.content = keys.seal(&self.place(), self.content.as_bytes())?.0;
        }
        Ok(self)
    }

    pub fn json(&self, keys: &Keyring) -> Result<Cow<'_, str>, Unavailable> {
        if !self.sealed {
            return Ok(Cow::Borrowed(&self.content));
        }
        let opened = keys.open(&self.place(), &Sealed(self.content.clone()))?;
        String::from_utf8(opened).map(Cow::Owned).map_err(|_| Unavailable::new("a sealed record is damaged"))
    }

    /// Sealed content opens only here, so it cannot be moved to another record.
    fn place(&self) -> Vec<u8> {
        format!("record\0{}\0{}", self.kind, self.key).into_bytes()
    }
}

/// What a change must find in its record's place. Otherwise the commit is `Stale`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expected {
    Anything,
    Nothing,
    Revision(u64),
}

impl Expected {
    pub fn is_met_by(self, stored: Option<&RecordRow>) -> bool {
        match self {
            Self::Anything => true,
            Self::Nothing => stored.is_none(),
            Self::Revision(revision) => stored.is_some_and(|row| row.revision == revision),
        }
    }
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum RecordChange {
    Put(Box<RecordRow>, Expected),
    /// With a `revision`, only if the record still has it.
    Delete {
        kind: &'static str,
        key: String,
        revision: Option<u64>,
    },
}
