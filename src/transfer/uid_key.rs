//! Tinode's SQL tables hold a user's id as a number, from which its `uid_key` makes the uid.

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_identity::model::Uid;

#[derive(Clone, Copy)]
pub struct UidKey([u32; 4]);

impl UidKey {
    /// Takes the value with or without the quotes and comma that it has in `tinode.conf`.
    pub fn parse(text: &str) -> Result<Self> {
        let bytes = STANDARD.decode(text.trim().trim_matches(['"', ','])).ok();
        let bytes: [u8; 16] = bytes
            .and_then(|bytes| bytes.try_into().ok())
            .context("the uid key must be 16 bytes in base64, as store_config.uid_key is in tinode.conf")?;
        Ok(Self(std::array::from_fn(|word| u32::from_be_bytes(bytes.as_chunks().0[word]))))
    }

    /// XTEA of the number's little-endian bytes, which the cipher reads as two big-endian words.
    pub fn uid(self, userid: i64) -> Option<Uid> {
        const DELTA: u32 = 0x9E37_79B9;
        let mix = |half: u32, sum: u32, word: u32| {
            ((half << 4) ^ (half >> 5)).wrapping_add(half) ^ sum.wrapping_add(self.0[word as usize & 3])
        };
        let block = userid.to_le_bytes();
        let [mut left, mut right] = std::array::from_fn(|word| u32::from_be_bytes(block.as_chunks().0[word]));
        let mut sum = 0;
        for _ in 0..32 {
            left = left.wrapping_add(mix(right, sum, sum));
            sum = sum.wrapping_add(DELTA);
            right = right.wrapping_add(mix(left, sum, sum >> 11));
        }
        Uid::from_bytes((u64::from(left) << 32 | u64::from(right)).to_be_bytes()).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uids_are_those_that_tinode_gave_its_users() {
        for (key, userid, uid) in [
            ("AAECAwQFBgcICQoLDA0ODw==", 1_608_644_096_098_832_384, "Ytx-XrAxQ2c"),
            ("\"MDEyMzQ1Njc4OWFiY2RlZg==\",\n", 1_608_644_097_726_222_336, "d8Le8KPCWss"),
        ] {
            assert_eq!(UidKey::parse(key).unwrap().uid(userid).unwrap().to_string(), uid);
        }
    }
}
