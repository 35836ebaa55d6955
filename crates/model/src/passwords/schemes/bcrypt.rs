//! bcrypt: `$2b$10$…`.

use base64::Engine as _;
use base64::alphabet::BCRYPT;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use secrecy::zeroize::Zeroizing;
use subtle::ConstantTimeEq;

use super::{Costly, Scheme};
use crate::Unavailable;
use crate::passwords::engine::Engine;

pub const MAX_COST: u32 = 14;
const BYTES_READ: usize = 72;
/// Some implementations leave stray bits in a salt's last character.
const BASE64: GeneralPurpose = GeneralPurpose::new(&BCRYPT, NO_PAD.with_decode_allow_trailing_bits(true));

pub struct Bcrypt {
    cost: u32,
    salt: [u8; 16],
    expected: [u8; 23],
}

impl Bcrypt {
    /// `$2x$` marks hashes from a faulty implementation, and is not read.
    pub fn read(text: &str) -> Option<Self> {
        let rest = ["$2a$", "$2b$", "$2y$"].iter().find_map(|prefix| text.strip_prefix(prefix))?;
        let (cost, rest) = rest.split_once('$')?;
        let (salt, expected) = rest.split_at_checked(22)?;
        Some(Self {
            cost: cost.parse().ok().filter(|cost| (4..32).contains(cost))?,
            salt: BASE64.decode(salt).ok()?.try_into().ok()?,
            expected: BASE64.decode(expected).ok()?.try_into().ok()?,
        })
    }
}

impl Scheme for Bcrypt {
    fn name(&self) -> String {
        format!("bcrypt cost={}", self.cost)
    }

    fn verify(&self, _: &mut Engine, password: &[u8]) -> Result<bool, Unavailable> {
        let key = Zeroizing::new(password.iter().copied().chain([0]).take(BYTES_READ).collect::<Vec<_>>());
        Ok(bcrypt::bcrypt(self.cost, self.salt, &key)[..self.expected.len()].ct_eq(&self.expected).into())
    }

    fn check_cost(&self) -> Result<(), Costly> {
        if self.cost <= MAX_COST { Ok(()) } else { Err(Costly::Bcrypt) }
    }

    fn covers(&self, password: &[u8]) -> bool {
        password.len() < BYTES_READ && !password.contains(&0)
    }
}
