//! Time-based one-time passwords (RFC 6238) as every authenticator app makes them: SHA-1, six digits, 30 seconds.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use ring::hmac;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::{AccountId, Login};
use crate::Unavailable;
use crate::keys::{Keyring, Sealed};
use crate::passwords::Password;
use crate::time::Timestamp;

const STEP_MILLIS: u64 = 30_000;

/// An enrolled second factor.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totp {
    /// Sealed for the account's id.
    pub seed: Sealed,
    /// The time step of the last code that was accepted. No code up to it works again.
    pub last_step: u64,
    /// Until then, Tinode may repeat that code in the `link` that follows a first login.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link_until: Option<Timestamp>,
}

impl Totp {
    #[doc(hidden)]
    pub fn new(keys: &Keyring, owner: AccountId, seed: &[u8; 20]) -> Result<Self, Unavailable> {
        Ok(Self { seed: keys.seal(owner.0.as_bytes(), seed)?, last_step: 0, link_until: None })
    }

    /// What an authenticator app reads from a QR code. `seed` is in base32.
    pub fn uri(login: &Login, seed: &str) -> String {
        let label = utf8_percent_encode(login.as_str(), NON_ALPHANUMERIC);
        format!("otpauth://totp/chatauth:{label}?secret={seed}&issuer=chatauth")
    }
}

#[derive(Clone, Copy)]
pub struct TotpCode(u32);

impl TotpCode {
    /// Apps show a code as `123 456`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.replace(char::is_whitespace, "");
        (text.len() == 6 && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().ok().map(Self))?
    }

    /// Takes `:123456` off the end of a password.
    #[doc(hidden)]
    pub fn split(typed: &Password) -> Option<(Password, Self)> {
        let (password, code) = typed.expose().rsplit_once(':')?;
        Some((Password::new(password), Self::parse(code)?))
    }

    #[doc(hidden)]
    pub fn is_for(self, seed: &[u8], step: u64) -> bool {
        self.0.ct_eq(&code_at(seed, step)).into()
    }

    /// The step that this code belongs to, allowing for a clock that is one step off.
    #[doc(hidden)]
    pub fn step(self, seed: &[u8], now: Timestamp) -> Option<u64> {
        let step = now.millis() / STEP_MILLIS;
        [step + 1, step, step.saturating_sub(1)].into_iter().find(|step| self.is_for(seed, *step))
    }
}

pub fn code_at(seed: &[u8], step: u64) -> u32 {
    let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, seed), &step.to_be_bytes());
    let mac = mac.as_ref();
    let at = usize::from(mac[19] & 0xF);
    u32::from_be_bytes([mac[at] & 0x7F, mac[at + 1], mac[at + 2], mac[at + 3]]) % 1_000_000
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_match_the_test_vectors_of_rfc_6238() {
        for (seconds, code) in [(59, "287082"), (1_111_111_109, "081804"), (20_000_000_000, "353130")] {
            let step =
                TotpCode::parse(code).unwrap().step(b"12345678901234567890", Timestamp::from_millis(seconds * 1000));
            assert_eq!(step, Some(seconds / 30));
        }
    }
}
