//! The kinds of hash that a password can be checked against. We write only Argon2id; the others are imported.
//!
//! Anyone who knows a login can make us compute its hash, so each kind limits its cost to about a second.

mod argon2;
mod bcrypt;
mod digest;
mod pbkdf2;
mod sha_crypt;

use super::engine::Engine;
use crate::Unavailable;

pub use self::argon2::{MAX_IMPORTED_MEMORY_KIB, MAX_IMPORTED_WORK_KIB, MAX_ITERATIONS, MAX_LANES};
pub(super) use self::bcrypt::MAX_COST as MAX_BCRYPT_COST;

pub(super) trait Scheme {
    /// The algorithm and its cost, without salt or output.
    fn name(&self) -> String;

    fn verify(&self, engine: &mut Engine, password: &[u8]) -> Result<bool, Unavailable>;

    /// Why it costs too much, if it does.
    fn check_cost(&self) -> Result<(), Costly>;

    /// Whether a match shows that `password` is the whole password.
    fn covers(&self, _password: &[u8]) -> bool {
        true
    }

    /// Whether it takes so little time that a wrong password would be refused sooner than an unknown login.
    fn is_quick(&self) -> bool {
        false
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Costly {
    Argon2,
    Bcrypt,
    /// The kind, and the most rounds that it may have.
    Rounds(&'static str, u32),
}

/// Up to here, a hash that only repeats SHA-1 or SHA-2 is quicker than ours.
const QUICK_ROUNDS: u32 = 10_000;

pub(super) fn read(text: &str) -> Option<Box<dyn Scheme>> {
    fn boxed(scheme: impl Scheme + 'static) -> Box<dyn Scheme> {
        Box::new(scheme)
    }
    if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return None;
    }
    (self::bcrypt::Bcrypt::read(text).map(boxed))
        .or_else(|| self::argon2::Argon2::read(text).map(boxed))
        .or_else(|| self::sha_crypt::ShaCrypt::read(text).map(boxed))
        .or_else(|| pbkdf2::Pbkdf2::read(text).map(boxed))
        .or_else(|| digest::SaltedDigest::read(text).map(boxed))
}

/// The `SCHEME` of `{SCHEME}rest` in upper case, and the rest.
pub(super) fn labelled(text: &str) -> Option<(String, &str)> {
    let (label, rest) = text.strip_prefix('{')?.split_once('}')?;
    Some((label.to_ascii_uppercase(), rest))
}
