use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::{AccountId, Level, Uid};
use crate::Unavailable;
use crate::keys::{self, Digest, Keyring, Sealed};
use crate::time::Timestamp;

/// Tinode's two feature bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Features {
    /// The user's addresses need no further check.
    pub validated: bool,
    /// The secret may change a password, but starts no session.
    pub no_login: bool,
}

/// A token as its bearer holds it: a prefix that secret scanners can spot, and 256 random bits.
#[derive(Debug, Clone)]
pub struct TokenSecret(SecretString);

impl TokenSecret {
    const PREFIX: &str = "cat_";

    pub fn generate() -> Result<Self, Unavailable> {
        let random = URL_SAFE_NO_PAD.encode(keys::random::<32>()?);
        Ok(Self(format!("{}{random}", Self::PREFIX).into()))
    }

    /// `None` unless `text` has the shape of a token.
    pub fn parse(text: &str) -> Option<Self> {
        let random = text.strip_prefix(Self::PREFIX)?;
        let shaped = random.len() == 43 && random.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b));
        shaped.then(|| Self(text.into()))
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    #[doc(hidden)]
    pub fn sha256(&self) -> Digest {
        Digest::of(self.expose().as_bytes())
    }
}

/// What Tinode's `gen` asked a token to stand for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TinodeGrant {
    pub uid: Uid,
    /// Tinode asks for none when a token is only to confirm an address.
    pub level: Option<Level>,
    pub features: Features,
    /// The address that a reset code was sent to, such as `email:a@example.org`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent_to: Option<String>,
}

/// What a token opens. Each variant is an audience, and opens nothing of the others.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grant {
    Tinode(TinodeGrant),
    /// A client's access token. It is also a secret for Tinode.
    Device {
        account: AccountId,
        device: Device,
    },
    /// Lets a third party learn whose it is.
    OpenId {
        account: AccountId,
    },
    /// An integration manager's token, for a Matrix user of ours or, without an account, of another server.
    Integration {
        user_id: String,
        account: Option<AccountId>,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    pub id: String,
    pub name: Option<String>,
    pub signed_in_at: Timestamp,
    pub signed_in_from: Option<std::net::IpAddr>,
}

/// Whose token it is, for revoking all of them at once.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Holder {
    Uid(Uid),
    Devices(AccountId),
    /// The tokens that an account has given to third parties.
    Delegates(AccountId),
    /// A Matrix user of another server.
    Stranger(String),
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uid(uid) => write!(f, "uid:{uid}"),
            Self::Devices(account) => write!(f, "devices:{account}"),
            Self::Delegates(account) => write!(f, "delegates:{account}"),
            Self::Stranger(user_id) => write!(f, "stranger:{user_id}"),
        }
    }
}

/// A token as a store holds it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token {
    /// The keyed hash by which the token is found.
    pub digest: Digest,
    /// The token's plain SHA-256, from which `digest` is made again under another `secret_key`.
    pub sha256: Sealed,
    pub grant: Grant,
    pub expires_at: Timestamp,
}

impl Token {
    #[doc(hidden)]
    pub fn new(keys: &Keyring, sha256: Digest, grant: Grant, expires_at: Timestamp) -> Result<Self, Unavailable> {
        let digest = Self::digest_of(keys, sha256);
        Ok(Self { digest, sha256: keys.seal(&digest.0, &sha256.0)?, grant, expires_at })
    }

    /// The first bytes stay those of `sha256`, so that tokens sort, and so export, alike under every key.
    #[doc(hidden)]
    pub fn digest_of(keys: &Keyring, sha256: Digest) -> Digest {
        let mut digest = keys.digest("token", &sha256.0);
        digest.0[..8].copy_from_slice(&sha256.0[..8]);
        digest
    }

    #[doc(hidden)]
    pub fn device(&self) -> Option<&Device> {
        match &self.grant {
            Grant::Device { device, .. } => Some(device),
            Grant::Tinode(_) | Grant::OpenId { .. } | Grant::Integration { .. } => None,
        }
    }

    pub fn holder(&self) -> Holder {
        match &self.grant {
            Grant::Tinode(grant) => Holder::Uid(grant.uid),
            Grant::Device { account, .. } => Holder::Devices(*account),
            Grant::OpenId { account } | Grant::Integration { account: Some(account), .. } => {
                Holder::Delegates(*account)
            }
            Grant::Integration { user_id, account: None } => Holder::Stranger(user_id.clone()),
        }
    }
}
