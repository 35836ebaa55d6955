//! A feature's records as a store holds them. Features use them through [`crate::records`].

use serde::{Deserialize, Serialize};

use crate::model::AccountId;
use crate::time::Timestamp;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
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
