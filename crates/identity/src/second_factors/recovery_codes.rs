//! Single-use codes that stand in for a lost authenticator.

use serde::{Deserialize, Serialize};

use crate::Unavailable;
use crate::keys::{self, Digest};
use crate::model::AccountId;
use crate::storage::records::Record;

const COUNT: usize = 10;
/// Crockford's base32, which leaves out the letters that look like digits.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";

/// Each hash covers the authenticator's seed, so the codes end with it, whoever replaces or removes it.
#[derive(Serialize, Deserialize)]
pub(super) struct RecoveryCodes {
    account: AccountId,
    seed: Digest,
    unspent: Vec<Digest>,
}

impl Record for RecoveryCodes {
    const KIND: &str = "web.recovery_codes";
    const SEALED: bool = true;

    fn owner(&self) -> Option<AccountId> {
        Some(self.account)
    }
}

impl RecoveryCodes {
    /// The record, and the codes to show once. Each has 80 random bits.
    pub fn generate(account: AccountId, seed: &[u8]) -> Result<(Self, Vec<String>), Unavailable> {
        let code = |_| {
            let letters = keys::random::<16>()?.map(|byte| char::from(ALPHABET[usize::from(byte % 32)]));
            Ok(letters.chunks(4).map(String::from_iter).collect::<Vec<_>>().join("-"))
        };
        let codes = (0..COUNT).map(code).collect::<Result<Vec<String>, Unavailable>>()?;
        let unspent = codes.iter().map(|code| hash(seed, code)).collect();
        Ok((Self { account, seed: Digest::of(seed), unspent }, codes))
    }

    pub fn left(&self, seed: &[u8]) -> usize {
        if self.seed == Digest::of(seed) { self.unspent.len() } else { 0 }
    }

    /// The record without this code, if it is one of its own.
    pub fn without(&self, seed: &[u8], typed: &str) -> Option<Self> {
        let spent = hash(seed, typed);
        let unspent: Vec<Digest> = self.unspent.iter().copied().filter(|code| *code != spent).collect();
        (unspent.len() < self.unspent.len()).then_some(Self { unspent, ..*self })
    }
}

/// Forgives case, spacing, and letters that were read for digits.
fn hash(seed: &[u8], typed: &str) -> Digest {
    let plain = typed.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| match byte.to_ascii_lowercase() {
        b'o' => b'0',
        b'i' | b'l' => b'1',
        other => other,
    });
    Digest::of(&seed.iter().copied().chain(plain).collect::<Vec<u8>>())
}
