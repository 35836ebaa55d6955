//! The site's `secret_key`, and what is derived from it: keyed hashes and sealed secrets.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use ring::rand::{SecureRandom, SystemRandom};
use ring::{aead, hmac};
use secrecy::{ExposeSecret, SecretBox, SecretString};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Unavailable;

/// Ends each message that says that the store's key is not at hand.
pub const IF_LOST: &str =
    "If the key is lost, stop no service that still runs, and see \"A lost key\" in docs/migration.md";

/// Bytes from the operating system's random source.
pub fn random<const N: usize>() -> Result<[u8; N], Unavailable> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| Unavailable::new("the system's random source failed"))?;
    Ok(bytes)
}

#[derive(Debug, Clone, schemars::JsonSchema)]
#[schemars(with = "String")]
pub struct SecretKey(Arc<SecretBox<[u8; 32]>>);

#[derive(Debug, thiserror::Error)]
#[error("expected 32 bytes in base64; `openssl rand -base64 32` makes such a key")]
pub struct BadKey;

impl SecretKey {
    pub fn generate() -> Result<Self, Unavailable> {
        Ok(Self(SecretBox::new(Box::new(random()?)).into()))
    }

    pub fn to_base64(&self) -> SecretString {
        STANDARD.encode(self.0.expose_secret()).into()
    }
}

impl FromStr for SecretKey {
    type Err = BadKey;

    fn from_str(text: &str) -> Result<Self, BadKey> {
        let bytes = STANDARD.decode(text.trim()).map_err(|_| BadKey)?;
        let bytes: [u8; 32] = bytes.try_into().map_err(|_| BadKey)?;
        Ok(Self(SecretBox::new(Box::new(bytes)).into()))
    }
}

impl<'de> Deserialize<'de> for SecretKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// A 256-bit hash that stands for a secret.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// The unkeyed SHA-256 of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self::copied(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
    }

    fn copied(sha256: &[u8]) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(sha256);
        Self(bytes)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(..)")
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&URL_SAFE_NO_PAD.encode(self.0))
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = URL_SAFE_NO_PAD.decode(String::deserialize(deserializer)?).ok();
        bytes
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or_else(|| de::Error::custom("expected 32 bytes in URL-safe base64"))
    }
}

/// A secret that must be readable again, encrypted under the site's key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Sealed(pub String);

/// One key for each use, derived from `secret_key`.
#[derive(Clone)]
pub struct Keyring {
    hashing: hmac::Key,
    sealing: aead::LessSafeKey,
    fingerprint: String,
}

impl Keyring {
    pub fn new(key: &SecretKey) -> Result<Self, Unavailable> {
        let root = hmac::Key::new(hmac::HMAC_SHA256, key.0.expose_secret());
        let derive = |label: &str| hmac::sign(&root, label.as_bytes());
        let sealing = aead::UnboundKey::new(&aead::CHACHA20_POLY1305, derive("seal").as_ref())
            .map_err(|_| Unavailable::new("cannot derive the sealing key"))?;
        Ok(Self {
            hashing: hmac::Key::new(hmac::HMAC_SHA256, derive("hash").as_ref()),
            sealing: aead::LessSafeKey::new(sealing),
            fingerprint: URL_SAFE_NO_PAD.encode(derive("fingerprint")),
        })
    }

    /// Lets a store recognise its key without holding it.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// A keyed hash. Hashes made for different purposes never collide.
    pub fn digest(&self, purpose: &str, bytes: &[u8]) -> Digest {
        let mut context = hmac::Context::with_key(&self.hashing);
        for part in [purpose.as_bytes(), b"\0", bytes] {
            context.update(part);
        }
        Digest::copied(context.sign().as_ref())
    }

    /// Keys that only someone who also knows `bytes` can make again.
    #[doc(hidden)]
    pub fn derived(&self, purpose: &str, bytes: &[u8]) -> Result<Self, Unavailable> {
        Self::new(&SecretKey(SecretBox::new(Box::new(self.digest(purpose, bytes).0)).into()))
    }

    /// Encrypts `secret`. It opens only for the same `owner`, so it cannot be moved to another row.
    pub fn seal(&self, owner: &[u8], secret: &[u8]) -> Result<Sealed, Unavailable> {
        let nonce = random()?;
        let mut bytes = secret.to_vec();
        self.sealing
            .seal_in_place_append_tag(aead::Nonce::assume_unique_for_key(nonce), aead::Aad::from(owner), &mut bytes)
            .map_err(|_| Unavailable::new("cannot seal a secret"))?;
        bytes.extend(nonce);
        Ok(Sealed(URL_SAFE_NO_PAD.encode(bytes)))
    }

    pub fn open(&self, owner: &[u8], sealed: &Sealed) -> Result<Vec<u8>, Unavailable> {
        let open = || {
            let mut bytes = URL_SAFE_NO_PAD.decode(&sealed.0).ok()?;
            let (text, nonce) = bytes.split_last_chunk_mut()?;
            let nonce = aead::Nonce::assume_unique_for_key(*nonce);
            let secret = self.sealing.open_in_place(nonce, aead::Aad::from(owner), text).ok()?;
            Some(secret.to_vec())
        };
        open().ok_or_else(|| Unavailable::new("a sealed secret is damaged or was sealed with another secret_key"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_secret_opens_only_with_its_key_and_owner() {
        let [ours, theirs] = [(); 2].map(|()| Keyring::new(&SecretKey::generate().unwrap()).unwrap());
        let sealed = ours.seal(b"row 1", b"seed").unwrap();
        assert_eq!(ours.open(b"row 1", &sealed).unwrap(), b"seed");
        assert!(ours.open(b"row 2", &sealed).is_err());
        assert!(theirs.open(b"row 1", &sealed).is_err());
        assert!(ours.open(b"row 1", &Sealed(String::new())).is_err());
        assert_ne!(ours.digest("token", b"x"), theirs.digest("token", b"x"));
        assert_ne!(ours.digest("token", b"x"), ours.digest("code", b"x"));
    }
}
