//! PBKDF2, which every system spells in its own way.

use std::num::NonZeroU32;

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use data_encoding::HEXLOWER_PERMISSIVE;
use ring::pbkdf2::{self, Algorithm, PBKDF2_HMAC_SHA1, PBKDF2_HMAC_SHA256, PBKDF2_HMAC_SHA512};

use super::{Costly, QUICK_ROUNDS, Scheme, labelled};
use crate::Unavailable;
use crate::passwords::engine::Engine;

const MAX_ROUNDS: u32 = 3_000_000;
const MAX_SALT: usize = 1024;
/// With a shorter output, wrong passwords could match.
const MIN_OUTPUT: usize = 16;

#[derive(Clone, Copy)]
struct Digest {
    name: &'static str,
    algorithm: Algorithm,
    bytes: usize,
}

impl Digest {
    fn named(name: &str) -> Option<Self> {
        let (name, algorithm, bytes) = match name {
            "" | "sha1" => ("sha1", PBKDF2_HMAC_SHA1, 20),
            "sha256" => ("sha256", PBKDF2_HMAC_SHA256, 32),
            "sha512" => ("sha512", PBKDF2_HMAC_SHA512, 64),
            _ => return None,
        };
        Some(Self { name, algorithm, bytes })
    }

    /// From what follows `pbkdf2`: nothing, or `-sha256`.
    fn after_dash(suffix: &str) -> Option<Self> {
        Self::named(if suffix.is_empty() { suffix } else { suffix.strip_prefix('-')? })
    }
}

pub struct Pbkdf2 {
    digest: Digest,
    rounds: NonZeroU32,
    salt: Vec<u8>,
    expected: Vec<u8>,
}

impl Pbkdf2 {
    pub fn read(text: &str) -> Option<Self> {
        if let Some(rest) = text.strip_prefix("$pbkdf2") {
            let (suffix, rest) = rest.split_once('$')?;
            Self::phc(Digest::after_dash(suffix)?, rest)
        } else if let Some(rest) = text.strip_prefix("pbkdf2_") {
            Self::django(rest)
        } else if let Some(rest) = text.strip_prefix("pbkdf2:") {
            Self::werkzeug(rest)
        } else {
            let (label, rest) = labelled(text)?;
            match label.strip_prefix("PBKDF2")? {
                "_SHA256" => Self::packed(rest),
                suffix => Self::phc(Digest::after_dash(&suffix.to_ascii_lowercase())?, rest),
            }
        }
    }

    /// `i=1000,l=32$salt$output`. Passlib and LDAP servers write only the number, and some `.` for `+`.
    fn phc(digest: Digest, text: &str) -> Option<Self> {
        let decode = |text: &str| STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('.', "+")).ok();
        let [params, salt, expected] = fields(text)?;
        let expected = decode(expected)?;
        let (rounds, bytes) = match params.strip_prefix("i=").map(|params| (params, params.split_once(",l="))) {
            Some((_, Some((rounds, bytes)))) => (rounds, bytes.parse().ok()?),
            Some((rounds, None)) => (rounds, expected.len()),
            None => (params, digest.bytes),
        };
        Self::new(digest, rounds.parse().ok()?, decode(salt)?, expected, bytes)
    }

    /// `sha256$1000$salt$output`, where the salt is text.
    fn django(text: &str) -> Option<Self> {
        let [digest, rounds, salt, expected] = fields(text)?;
        let digest = Digest::named(digest)?;
        Self::new(digest, rounds.parse().ok()?, salt.into(), STANDARD.decode(expected).ok()?, digest.bytes)
    }

    /// `sha256:1000$salt$output`, where the salt is text and the output hexadecimal.
    fn werkzeug(text: &str) -> Option<Self> {
        let [method, salt, expected] = fields(text)?;
        let (digest, rounds) = method.split_once(':')?;
        let (digest, expected) = (Digest::named(digest)?, HEXLOWER_PERMISSIVE.decode(expected.as_bytes()).ok()?);
        Self::new(digest, rounds.parse().ok()?, salt.into(), expected, digest.bytes)
    }

    /// The older form of 389 Directory Server: the rounds, 64 bytes of salt and 256 of output, as one base64 text.
    fn packed(text: &str) -> Option<Self> {
        let bytes = STANDARD.decode(text).ok()?;
        let (rounds, rest) = bytes.split_first_chunk()?;
        let (salt, expected) = rest.split_at_checked(64)?;
        Self::new(Digest::named("sha256")?, u32::from_be_bytes(*rounds), salt.to_vec(), expected.to_vec(), 256)
    }

    fn new(digest: Digest, rounds: u32, salt: Vec<u8>, mut expected: Vec<u8>, bytes: usize) -> Option<Self> {
        if expected.len() != bytes || bytes < MIN_OUTPUT || salt.len() > MAX_SALT {
            return None;
        }
        // Each further block of output costs all the rounds again, and proves nothing more.
        expected.truncate(digest.bytes);
        Some(Self { digest, rounds: NonZeroU32::new(rounds)?, salt, expected })
    }
}

fn fields<const N: usize>(text: &str) -> Option<[&str; N]> {
    text.split('$').collect::<Vec<_>>().try_into().ok()
}

impl Scheme for Pbkdf2 {
    fn name(&self) -> String {
        format!("pbkdf2-{} rounds={}", self.digest.name, self.rounds)
    }

    fn verify(&self, _: &mut Engine, password: &[u8]) -> Result<bool, Unavailable> {
        Ok(pbkdf2::verify(self.digest.algorithm, self.rounds, &self.salt, password, &self.expected).is_ok())
    }

    fn check_cost(&self) -> Result<(), Costly> {
        if self.rounds.get() <= MAX_ROUNDS { Ok(()) } else { Err(Costly::Rounds("PBKDF2", MAX_ROUNDS)) }
    }

    /// HMAC pads its key with zeros.
    fn covers(&self, password: &[u8]) -> bool {
        !password.ends_with(&[0])
    }

    fn is_quick(&self) -> bool {
        self.rounds.get() <= QUICK_ROUNDS
    }
}
