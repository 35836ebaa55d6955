//! Passwords, their hashes, and computing one hash.

pub mod engine;
mod hash;
pub mod schemes;
mod source;
mod spelling;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer};

pub use hash::{BadHash, PasswordHash};
pub use source::HashSource;

/// A password exactly as it was typed.
#[derive(Debug, Clone, schemars::JsonSchema)]
#[schemars(with = "String")]
pub struct Password(SecretString);

impl Password {
    pub const MAX_BYTES: usize = 1024;

    pub fn new(text: &str) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Read through `Value`, because serde's own complaint about a number would quote it.
        match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => Ok(Self(text.into())),
            _ => Err(serde::de::Error::custom("expected a string in double quotes")),
        }
    }
}
