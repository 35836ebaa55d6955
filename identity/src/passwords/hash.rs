use std::fmt;

use argon2::password_hash::phc::{self, Output, ParamsString, Salt};
use argon2::{Algorithm, Params, Version};
use base64::Engine as _;
use base64::alphabet::BCRYPT;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use secrecy::zeroize::Zeroizing;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::Password;
use super::engine::{Engine, Recipe};
use crate::{Unavailable, keys};

pub(super) const MAX_MEMORY_KIB: u32 = 1024 * 1024;
pub(super) const MAX_ITERATIONS: u32 = 64;
pub(super) const MAX_LANES: u32 = 16;

// Anyone who knows a login can make us compute its hash. These keep an imported one to about a second.
const MAX_IMPORTED_MEMORY_KIB: u32 = 256 * 1024;
const MAX_IMPORTED_WORK_KIB: u64 = 1024 * 1024;
const MAX_BCRYPT_COST: u32 = 14;

const BCRYPT_READS: usize = 72;
/// Some implementations leave stray bits in a salt's last character.
const BCRYPT_BASE64: GeneralPurpose = GeneralPurpose::new(&BCRYPT, NO_PAD.with_decode_allow_trailing_bits(true));

/// A stored password hash: an Argon2 PHC string or, until the first login after an import, bcrypt.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PasswordHash(String);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadHash {
    #[error("the hash is neither bcrypt ($2a$, $2b$ or $2y$) nor an Argon2 PHC string")]
    Unreadable,
    #[error("the hash is too costly to check at each login: bcrypt may have a cost of {MAX_BCRYPT_COST} at most")]
    CostlyBcrypt,
    #[error(
        "the hash is too costly to check at each login: Argon2 may have m={MAX_IMPORTED_MEMORY_KIB}, \
         t={MAX_ITERATIONS} and p={MAX_LANES} at most, and m times t up to {MAX_IMPORTED_WORK_KIB}"
    )]
    CostlyArgon2,
}

impl From<BadHash> for Unavailable {
    fn from(error: BadHash) -> Self {
        Self::new(error)
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PasswordHash(..)")
    }
}

impl PasswordHash {
    /// Reads another system's hash, whatever its cost.
    pub fn parse(text: &str) -> Result<Self, BadHash> {
        let hash = Self(text.to_owned());
        if hash.bcrypt_parts().is_some() || hash.argon2_parts().is_some() { Ok(hash) } else { Err(BadHash::Unreadable) }
    }

    pub(crate) fn check_cost(&self) -> Result<(), BadHash> {
        if let Some((cost, ..)) = self.bcrypt_parts() {
            return if cost <= MAX_BCRYPT_COST { Ok(()) } else { Err(BadHash::CostlyBcrypt) };
        }
        let (Recipe { params, .. }, ..) = self.argon2_parts().ok_or(BadHash::Unreadable)?;
        let is_fair = params.m_cost() <= MAX_IMPORTED_MEMORY_KIB
            && params.t_cost() <= MAX_ITERATIONS
            && params.p_cost() <= MAX_LANES
            && u64::from(params.m_cost()) * u64::from(params.t_cost()) <= MAX_IMPORTED_WORK_KIB;
        if is_fair { Ok(()) } else { Err(BadHash::CostlyArgon2) }
    }

    /// Whether a match shows that `typed` is the password, and not only its beginning. If it does not,
    /// a new hash of `typed` might lock out the real one.
    pub(crate) fn covers(&self, typed: &Password) -> bool {
        self.bcrypt_parts().is_none() || (typed.expose().len() < BCRYPT_READS && !typed.expose().contains('\0'))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn create(engine: &mut Engine, params: &Params, password: &Password) -> Result<Self, Unavailable> {
        let salt = keys::random()?;
        let mut output = [0; 32];
        engine.compute(&Recipe::argon2id(params), password.expose().as_bytes(), &salt, &mut output)?;
        Self::argon2id(params, &salt, &output)
    }

    pub(super) fn argon2id(params: &Params, salt: &[u8; 16], output: &[u8; 32]) -> Result<Self, Unavailable> {
        let hash = phc::PasswordHash {
            algorithm: Algorithm::Argon2id.ident(),
            version: Some(Version::V0x13.into()),
            params: ParamsString::try_from(params).map_err(Unavailable::new)?,
            salt: Some(Salt::new(salt).map_err(Unavailable::new)?),
            hash: Some(Output::new(output).map_err(Unavailable::new)?),
        };
        Ok(Self(hash.to_string()))
    }

    pub(super) fn verify(&self, engine: &mut Engine, password: &Password) -> Result<bool, Unavailable> {
        if let Some((cost, salt, expected)) = self.bcrypt_parts() {
            let key = Zeroizing::new(password.expose().bytes().chain([0]).take(BCRYPT_READS).collect::<Vec<_>>());
            return Ok(bcrypt::bcrypt(cost, salt, &key)[..expected.len()].ct_eq(&expected).into());
        }
        let (recipe, salt, expected) = self.argon2_parts().ok_or(BadHash::Unreadable)?;
        let mut output = vec![0; expected.len()];
        engine.compute(&recipe, password.expose().as_bytes(), &salt, &mut output)?;
        Ok(output.ct_eq(expected.as_bytes()).into())
    }

    /// The algorithm and its cost, without salt or output: `argon2id m=19456,t=2,p=1`.
    pub fn scheme(&self) -> String {
        if let Some((cost, ..)) = self.bcrypt_parts() {
            return format!("bcrypt cost={cost}");
        }
        let Some((Recipe { algorithm, params, .. }, ..)) = self.argon2_parts() else {
            return "unreadable".to_owned();
        };
        format!("{algorithm} m={},t={},p={}", params.m_cost(), params.t_cost(), params.p_cost())
    }

    /// Cost, salt and output. `$2x$` marks hashes from a faulty implementation, and is not read.
    fn bcrypt_parts(&self) -> Option<(u32, [u8; 16], [u8; 23])> {
        let rest = ["$2a$", "$2b$", "$2y$"].iter().find_map(|prefix| self.0.strip_prefix(prefix))?;
        let (cost, rest) = rest.split_once('$')?;
        let (salt, output) = rest.split_at_checked(22)?;
        Some((
            cost.parse().ok().filter(|cost| (4..32).contains(cost))?,
            BCRYPT_BASE64.decode(salt).ok()?.try_into().ok()?,
            BCRYPT_BASE64.decode(output).ok()?.try_into().ok()?,
        ))
    }

    fn argon2_parts(&self) -> Option<(Recipe, Salt, Output)> {
        let hash = phc::PasswordHash::new(&self.0).ok()?;
        let recipe = Recipe {
            algorithm: hash.algorithm.as_str().parse().ok()?,
            // The reference implementation wrote no version before it reached 0x13.
            version: hash.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?,
            params: Params::try_from(&hash).ok()?,
        };
        Some((recipe, hash.salt?, hash.hash?))
    }
}

#[cfg(test)]
mod tests {
    use argon2::{Argon2, PasswordHasher, PasswordVerifier};

    use super::*;

    #[test]
    fn our_hashes_and_the_argon2_crates_verify_each_other() {
        let params = Params::new(64, 2, 1, None).unwrap();
        let (mut engine, oracle) = (Engine::new(&params, true), Argon2::from(&params));
        let password = Password::new("p:w é");

        let ours = PasswordHash::create(&mut engine, &params, &password).unwrap();
        oracle.verify_password("p:w é".as_bytes(), ours.0.as_str()).unwrap();
        assert_eq!(ours.scheme(), "argon2id m=64,t=2,p=1");

        let theirs = oracle.hash_password_with_salt("p:w é".as_bytes(), b"sixteen byte salt").unwrap();
        let theirs = PasswordHash(theirs.to_string());
        assert_eq!(theirs.verify(&mut engine, &password), Ok(true));
        assert_eq!(theirs.verify(&mut engine, &Password::new("p:w e")), Ok(false));
    }

    #[test]
    fn an_imported_hash_may_be_strong_but_not_absurd() {
        let bcrypt = |cost| format!("$2a${cost}$ca4TFkK1X18EiHZY3fkGNetbjVQITu8K1vybf/jCkfyMpwIOEcFJO");
        let argon2 = |cost| format!("$argon2id$v=19${cost}$c29tZSBzYWx0IGhlcmU$AAAAAAAAAAAAAAAAAAAAAA");
        for (text, expected) in [
            (bcrypt("14"), Ok(())),
            (bcrypt("15"), Err(BadHash::CostlyBcrypt)),
            (bcrypt("31"), Err(BadHash::CostlyBcrypt)),
            (bcrypt("03"), Err(BadHash::Unreadable)),
            (bcrypt("10").replace("2a", "2x"), Err(BadHash::Unreadable)),
            (bcrypt("10").replace('O', ""), Err(BadHash::Unreadable)),
            (argon2("m=262144,t=4,p=16"), Ok(())),
            (argon2("m=262144,t=5,p=1"), Err(BadHash::CostlyArgon2)),
            (argon2("m=262145,t=1,p=1"), Err(BadHash::CostlyArgon2)),
            (argon2("m=8,t=65,p=1"), Err(BadHash::CostlyArgon2)),
            (argon2("m=1024,t=1,p=17"), Err(BadHash::CostlyArgon2)),
        ] {
            assert_eq!(PasswordHash(text.clone()).check_cost(), expected, "{text}");
        }
    }

    #[test]
    fn a_damaged_hash_is_an_outage_and_not_a_wrong_password() {
        let mut engine = Engine::new(&Params::default(), true);
        assert!(PasswordHash("$argon2id$".into()).verify(&mut engine, &Password::new("x")).is_err());
    }
}
