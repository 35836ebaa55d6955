//! SHA-crypt: `$5$` for SHA-256 and `$6$` for SHA-512, then `rounds=N$` unless N is 5000, the salt and the output.

use std::sync::LazyLock;

use data_encoding::{BitOrder, Encoding, Specification};
use sha_crypt::{Params, sha256_crypt, sha512_crypt};
use subtle::ConstantTimeEq;

use super::{Costly, QUICK_ROUNDS, Scheme};
use crate::Unavailable;
use crate::passwords::Password;
use crate::passwords::engine::Engine;

const MAX_ROUNDS: u32 = 1_000_000;
/// Each round reads the password, so whoever types a long one also chooses the cost. This bounds rounds times bytes.
const MAX_WORK: u64 = 128_000_000;
const MAX_SALT: usize = 16;

static BASE64: LazyLock<Option<Encoding>> = LazyLock::new(|| {
    let mut specification = Specification::new();
    specification.symbols.extend(('.'..='9').chain('A'..='Z').chain('a'..='z'));
    specification.bit_order = BitOrder::LeastSignificantFirst;
    specification.encoding().ok()
});

pub struct ShaCrypt {
    is_sha512: bool,
    rounds: u32,
    params: Params,
    salt: String,
    expected: Vec<u8>,
}

impl ShaCrypt {
    pub fn read(text: &str) -> Option<Self> {
        let is_sha512 = text.starts_with("$6$");
        let rest = text.strip_prefix(if is_sha512 { "$6$" } else { "$5$" })?;
        let (rounds, rest) = match rest.strip_prefix("rounds=") {
            Some(rest) => rest.split_once('$').and_then(|(rounds, rest)| Some((rounds.parse().ok()?, rest)))?,
            None => (5000, rest),
        };
        let (salt, expected) = rest.split_once('$').filter(|(salt, _)| salt.len() <= MAX_SALT)?;
        let expected = BASE64.as_ref()?.decode(expected.as_bytes()).ok()?;
        let params = Params::new(rounds).ok().filter(|_| expected.len() == if is_sha512 { 64 } else { 32 })?;
        Some(Self { is_sha512, rounds, params, salt: salt.to_owned(), expected })
    }
}

/// The order in which the string has the digest's bytes: one from each third, taking turns at being first.
fn interleaved(digest: &[u8], turn: fn(&mut [u8], usize)) -> Vec<u8> {
    let third = digest.len() / 3;
    let groups = (0..third).flat_map(|index| {
        let mut group = [digest[index + 2 * third], digest[index + third], digest[index]];
        turn(&mut group, index % 3);
        group
    });
    groups.chain(digest[3 * third..].iter().copied()).collect()
}

impl Scheme for ShaCrypt {
    fn name(&self) -> String {
        format!("sha{}-crypt rounds={}", if self.is_sha512 { 512 } else { 256 }, self.rounds)
    }

    fn verify(&self, _: &mut Engine, password: &[u8]) -> Result<bool, Unavailable> {
        if password.len() > Password::MAX_BYTES || u64::from(self.rounds) * password.len() as u64 > MAX_WORK {
            return Ok(false);
        }
        let output = if self.is_sha512 {
            interleaved(&sha512_crypt(password, self.salt.as_bytes(), self.params), <[u8]>::rotate_right)
        } else {
            interleaved(&sha256_crypt(password, self.salt.as_bytes(), self.params), <[u8]>::rotate_left)
        };
        Ok(output.ct_eq(&self.expected).into())
    }

    fn check_cost(&self) -> Result<(), Costly> {
        if self.rounds <= MAX_ROUNDS { Ok(()) } else { Err(Costly::Rounds("SHA-crypt", MAX_ROUNDS)) }
    }

    fn is_quick(&self) -> bool {
        self.rounds <= QUICK_ROUNDS
    }
}
