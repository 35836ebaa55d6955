//! A feature's record in the form that an export holds. Its content stays text, so it passes whole whether or not
//! this version knows its kind. Nothing here has `Debug`.

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::Unavailable;
use crate::keys::Keyring;
use crate::model::AccountId;
use crate::store::RecordRow;
use crate::time::Timestamp;

/// A line that only version 2 has.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RecordLine {
    pub record: Box<FeatureRecord>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FeatureRecord {
    pub(super) kind: String,
    pub(super) key: String,
    version: u32,
    /// JSON, in the clear.
    content: String,
    /// Whether a store encrypts the content.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    sealed: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) owner: Option<AccountId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
}

impl FeatureRecord {
    pub(super) fn unsealed(row: RecordRow, keys: &Keyring) -> Result<Self, Unavailable> {
        let content = row.json(keys)?.into_owned();
        let RecordRow { kind, key, revision: _, version, content: _, sealed, exported: _, owner, expires_at } = row;
        Ok(Self { kind, key, version, content, sealed, owner, expires_at })
    }

    /// The row to store, or why there can be none.
    pub(super) fn sealed(self, keys: &Keyring) -> Result<RecordRow, String> {
        let Self { kind, key, version, content, sealed, owner, expires_at } = self;
        if serde_json::from_str::<IgnoredAny>(&content).is_err() {
            return Err("a record's content is a string that holds JSON".to_owned());
        }
        let row = RecordRow { kind, key, revision: 0, version, content, sealed, exported: true, owner, expires_at };
        row.ready_to_store(keys).map_err(|refusal| refusal.to_string())
    }
}
