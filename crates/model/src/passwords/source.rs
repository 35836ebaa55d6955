//! Systems that change a password before they hash it. Their hashes look like any other, so a stored one has a mark.

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};
use secrecy::zeroize::Zeroizing;

use super::Password;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum HashSource {
    /// Appends its pepper.
    Synapse,
    /// Hashes the SHA-256 in hexadecimal, as every Meteor application does.
    RocketChat,
    /// Django's `bcrypt_sha256` does the same, and marks its hashes itself.
    Django,
}

impl HashSource {
    pub(super) fn mark(self) -> &'static str {
        match self {
            Self::Synapse => "{SYNAPSE}",
            Self::RocketChat => "{ROCKETCHAT}",
            Self::Django => "bcrypt_sha256$",
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Synapse => "synapse",
            Self::RocketChat => "rocketchat",
            Self::Django => "django",
        }
    }

    /// The source that a stored hash is marked with, and the hash without the mark.
    pub(super) fn split(text: &str) -> (Option<Self>, &str) {
        let marked = |source: Self| Some((Some(source), text.strip_prefix(source.mark())?));
        [Self::Synapse, Self::RocketChat, Self::Django].into_iter().find_map(marked).unwrap_or((None, text))
    }

    /// What this system hashes for `password`.
    pub(super) fn prepare(self, password: &Password, pepper: Option<&Password>) -> Zeroizing<Vec<u8>> {
        let sha256 = |bytes: &[u8]| HEXLOWER.encode(digest(&SHA256, bytes).as_ref()).into_bytes();
        Zeroizing::new(match self {
            Self::Synapse => [password.expose(), pepper.map_or("", Password::expose)].concat().into_bytes(),
            Self::RocketChat => sha256(&cesu8(password.expose())),
            Self::Django => sha256(password.expose().as_bytes()),
        })
    }
}

/// Meteor encodes each UTF-16 unit by itself, so an emoji takes six bytes where UTF-8 has four.
fn cesu8(text: &str) -> Zeroizing<Vec<u8>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * text.len()));
    for unit in text.encode_utf16() {
        let [high, low] = unit.to_be_bytes();
        match char::from_u32(unit.into()) {
            Some(c) => bytes.extend(c.encode_utf8(&mut [0; 4]).bytes()),
            None => bytes.extend([0xE0 | (high >> 4), 0x80 | ((high & 0x0F) << 2) | (low >> 6), 0x80 | (low & 0x3F)]),
        }
    }
    bytes
}
