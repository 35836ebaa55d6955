use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Tinode's id for a user: eight bytes, not all zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Uid([u8; 8]);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a uid is 11 characters of URL-safe base64, and not all zero")]
pub struct BadUid;

impl Uid {
    pub fn from_bytes(bytes: [u8; 8]) -> Result<Self, BadUid> {
        (bytes != [0; 8]).then_some(Self(bytes)).ok_or(BadUid)
    }

    /// Also with the `usr` that Tinode's clients show in front.
    #[doc(hidden)]
    pub fn from_typed(text: &str) -> Result<Self, BadUid> {
        text.parse().or_else(|_| text.strip_prefix("usr").ok_or(BadUid)?.parse())
    }
}

impl FromStr for Uid {
    type Err = BadUid;

    fn from_str(text: &str) -> Result<Self, BadUid> {
        let bytes = URL_SAFE_NO_PAD.decode(text).map_err(|_| BadUid)?;
        Self::from_bytes(bytes.try_into().map_err(|_| BadUid)?)
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&URL_SAFE_NO_PAD.encode(self.0))
    }
}

impl Serialize for Uid {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Uid {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
