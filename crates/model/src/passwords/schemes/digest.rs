//! The `{SSHA}` of LDAP servers and its kin: in base64, one digest of the password and the salt, and then the salt.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use ring::digest::{Algorithm, Context, SHA1_FOR_LEGACY_USE_ONLY, SHA256, SHA384, SHA512};
use subtle::ConstantTimeEq;

use super::{Costly, Scheme, labelled};
use crate::Unavailable;
use crate::passwords::engine::Engine;

const MAX_SALT: usize = 256;

pub struct SaltedDigest {
    label: String,
    algorithm: &'static Algorithm,
    expected: Vec<u8>,
    salt: Vec<u8>,
}

impl SaltedDigest {
    pub fn read(text: &str) -> Option<Self> {
        let (label, rest) = labelled(text)?;
        let is_salted = label.starts_with("SS");
        let algorithm = match &label[usize::from(is_salted)..] {
            "SHA" => &SHA1_FOR_LEGACY_USE_ONLY,
            "SHA256" => &SHA256,
            "SHA384" => &SHA384,
            "SHA512" => &SHA512,
            _ => return None,
        };
        // Hexadecimal is also valid base64, and would read as a hash that nothing matches.
        let bytes = STANDARD.decode(rest).ok().filter(|_| !rest.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        let (expected, salt) = bytes.split_at_checked(algorithm.output_len())?;
        let fits = if is_salted { (1..=MAX_SALT).contains(&salt.len()) } else { salt.is_empty() };
        fits.then(|| Self { label, algorithm, expected: expected.to_vec(), salt: salt.to_vec() })
    }
}

impl Scheme for SaltedDigest {
    fn name(&self) -> String {
        self.label.to_ascii_lowercase()
    }

    fn verify(&self, _: &mut Engine, password: &[u8]) -> Result<bool, Unavailable> {
        let mut context = Context::new(self.algorithm);
        context.update(password);
        context.update(&self.salt);
        Ok(context.finish().as_ref().ct_eq(&self.expected).into())
    }

    fn check_cost(&self) -> Result<(), Costly> {
        Ok(())
    }

    fn is_quick(&self) -> bool {
        true
    }
}
