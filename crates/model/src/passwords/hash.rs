use std::fmt;

use argon2::password_hash::phc::{self, Output, ParamsString, Salt};
use argon2::{Algorithm, Params, Version};
use serde::{Deserialize, Serialize};

use super::Password;
use super::engine::{Engine, Recipe};
use super::schemes::{
    self, Costly, MAX_BCRYPT_COST, MAX_IMPORTED_MEMORY_KIB, MAX_IMPORTED_WORK_KIB, MAX_ITERATIONS, MAX_LANES, Scheme,
};
use super::source::HashSource;
use crate::{Unavailable, keys};

/// The labels under which LDAP servers, Dovecot and Spring keep a hash that also names its own kind.
const WRAPPERS: [&str; 8] =
    ["CRYPT", "BCRYPT", "BLF-CRYPT", "SHA256-CRYPT", "SHA512-CRYPT", "ARGON2", "ARGON2I", "ARGON2ID"];

/// A stored password hash: an Argon2 PHC string or, until the first login after an import, another system's.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PasswordHash(String);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadHash {
    #[error("the hash is damaged, or neither bcrypt, Argon2, SHA-crypt, PBKDF2 nor {{SSHA}} or its SHA-2 kin")]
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
        let bare = match schemes::labelled(text) {
            Some((label, rest)) if WRAPPERS.contains(&label.as_str()) => rest,
            // Django puts a name in front.
            _ => ["argon2", "bcrypt$"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(text),
        };
        let hash = Self(bare.to_owned());
        hash.parts()?;
        Ok(hash)
    }

    /// The same hash, to be checked as `source` does. `None` if that system makes no such hash.
    pub fn made_by(&self, source: HashSource) -> Option<Self> {
        let fits = self.0.starts_with("$2") || (source == HashSource::RocketChat && self.0.starts_with("$argon2"));
        let marked = fits.then(|| Self(format!("{}{}", source.mark(), self.0)));
        marked.or_else(|| (self.source() == Some(source)).then(|| self.clone()))
    }

    #[doc(hidden)]
    pub fn source(&self) -> Option<HashSource> {
        HashSource::split(&self.0).0
    }

    fn parts(&self) -> Result<(Option<HashSource>, Box<dyn Scheme>), BadHash> {
        let (source, bare) = HashSource::split(&self.0);
        Ok((source, schemes::read(bare).ok_or(BadHash::Unreadable)?))
    }

    #[doc(hidden)]
    pub fn check_cost(&self) -> Result<(), String> {
        let (_, scheme) = self.parts().map_err(|error| error.to_string())?;
        scheme.check_cost().map_err(|costly| match costly {
            Costly::Argon2 => BadHash::CostlyArgon2.to_string(),
            Costly::Bcrypt => BadHash::CostlyBcrypt.to_string(),
            Costly::Rounds(kind, most) => {
                format!("the hash is too costly to check at each login: {kind} may have {most} rounds at most")
            }
        })
    }

    /// Whether a match shows that `typed` is the password, and not only its beginning. If it does not,
    /// a new hash of `typed` might lock out the real one.
    #[doc(hidden)]
    pub fn covers(&self, typed: &Password) -> bool {
        self.parts().is_ok_and(|(source, scheme)| match source {
            None | Some(HashSource::Synapse) => scheme.covers(typed.expose().as_bytes()),
            Some(HashSource::RocketChat | HashSource::Django) => true,
        })
    }

    #[doc(hidden)]
    pub fn is_quick(&self) -> bool {
        self.parts().is_ok_and(|(_, scheme)| scheme.is_quick())
    }

    #[doc(hidden)]
    pub fn as_str(&self) -> &str {
        &self.0
    }

    #[doc(hidden)]
    pub fn create(engine: &mut Engine, params: &Params, password: &Password) -> Result<Self, Unavailable> {
        let salt = keys::random()?;
        let mut output = [0; 32];
        engine.compute(&Recipe::argon2id(params), password.expose().as_bytes(), &salt, &mut output)?;
        Self::argon2id(params, &salt, &output)
    }

    #[doc(hidden)]
    pub fn argon2id(params: &Params, salt: &[u8; 16], output: &[u8; 32]) -> Result<Self, Unavailable> {
        let hash = phc::PasswordHash {
            algorithm: Algorithm::Argon2id.ident(),
            version: Some(Version::V0x13.into()),
            params: ParamsString::try_from(params).map_err(Unavailable::new)?,
            salt: Some(Salt::new(salt).map_err(Unavailable::new)?),
            hash: Some(Output::new(output).map_err(Unavailable::new)?),
        };
        Ok(Self(hash.to_string()))
    }

    #[doc(hidden)]
    pub fn verify(
        &self,
        engine: &mut Engine,
        password: &Password,
        pepper: Option<&Password>,
    ) -> Result<bool, Unavailable> {
        match self.parts()? {
            (Some(source), scheme) => scheme.verify(engine, &source.prepare(password, pepper)),
            (None, scheme) => scheme.verify(engine, password.expose().as_bytes()),
        }
    }

    /// The algorithm and its cost, without salt or output: `argon2id m=19456,t=2,p=1`.
    pub fn scheme(&self) -> String {
        match self.parts() {
            Ok((Some(source), scheme)) => format!("{} {}", source.name(), scheme.name()),
            Ok((None, scheme)) => scheme.name(),
            Err(_) => "unreadable".to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use argon2::{Argon2, PasswordHasher, PasswordVerifier};

    use super::*;
    use crate::passwords::engine::Simd;

    #[test]
    fn our_hashes_and_the_argon2_crates_verify_each_other() {
        let params = Params::new(64, 2, 1, None).unwrap();
        let (mut engine, oracle) = (Engine::new(&params, Simd::checked()), Argon2::from(&params));
        let password = Password::new("p:w é");

        let ours = PasswordHash::create(&mut engine, &params, &password).unwrap();
        oracle.verify_password("p:w é".as_bytes(), ours.0.as_str()).unwrap();
        assert_eq!(ours.scheme(), "argon2id m=64,t=2,p=1");

        let theirs = oracle.hash_password_with_salt("p:w é".as_bytes(), b"sixteen byte salt").unwrap();
        let theirs = PasswordHash(theirs.to_string());
        assert_eq!(theirs.verify(&mut engine, &password, None), Ok(true));
        assert_eq!(theirs.verify(&mut engine, &Password::new("p:w e"), None), Ok(false));
    }

    #[test]
    fn an_imported_hash_may_be_strong_but_not_absurd() {
        let bcrypt = |cost| format!("$2a${cost}$ca4TFkK1X18EiHZY3fkGNetbjVQITu8K1vybf/jCkfyMpwIOEcFJO");
        let argon2 = |cost| format!("$argon2id$v=19${cost}$c29tZSBzYWx0IGhlcmU$AAAAAAAAAAAAAAAAAAAAAA");
        let sha_crypt = |rounds| format!("$5$rounds={rounds}$salt${}", ".".repeat(43));
        let pbkdf2 = |rounds| format!("pbkdf2_sha256${rounds}$salt${}=", "A".repeat(43));
        for (text, expected) in [
            (bcrypt("14"), "fair"),
            (bcrypt("15"), "bcrypt may have"),
            (bcrypt("31"), "bcrypt may have"),
            (format!("{{ROCKETCHAT}}{}", bcrypt("15")), "bcrypt may have"),
            (bcrypt("03"), "damaged"),
            (bcrypt("10").replace("2a", "2x"), "damaged"),
            (bcrypt("10").replace('O', ""), "damaged"),
            (argon2("m=262144,t=4,p=16"), "fair"),
            (argon2("m=262144,t=5,p=1"), "Argon2 may have"),
            (argon2("m=262145,t=1,p=1"), "Argon2 may have"),
            (argon2("m=8,t=65,p=1"), "Argon2 may have"),
            (argon2("m=1024,t=1,p=17"), "Argon2 may have"),
            (sha_crypt(1_000_000), "fair"),
            (sha_crypt(1_000_001), "SHA-crypt may have"),
            (sha_crypt(999), "damaged"),
            (pbkdf2(3_000_000), "fair"),
            (pbkdf2(3_000_001), "PBKDF2 may have"),
            (pbkdf2(0), "damaged"),
            ("$pbkdf2-sha256$i=1000$c2FsdA$AAAA".to_owned(), "damaged"),
            (format!("{{SSHA}}{}=", "Q".repeat(27)), "damaged"),
            (format!("{{SSHA}}{}", "5b".repeat(24)), "damaged"),
        ] {
            let outcome = PasswordHash(text.clone()).check_cost().err().unwrap_or_else(|| "fair".to_owned());
            assert!(outcome.contains(expected), "{text}: {outcome}");
        }
    }

    #[test]
    fn a_tail_that_a_hash_cannot_see_does_not_become_part_of_the_password() {
        let hash = PasswordHash::parse(&format!("pbkdf2_sha256$1$salt${}=", "A".repeat(43))).unwrap();
        assert!(hash.covers(&Password::new("secret")) && !hash.covers(&Password::new("secret\0")));
    }

    #[test]
    fn a_damaged_hash_is_an_outage_and_not_a_wrong_password() {
        let mut engine = Engine::new(&Params::default(), Simd::NONE);
        assert!(PasswordHash("$argon2id$".into()).verify(&mut engine, &Password::new("x"), None).is_err());
    }
}
