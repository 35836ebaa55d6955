//! Seals and opens a record's row, whatever its kind.

use std::borrow::Cow;

use crate::Unavailable;
use crate::keys::{self, Keyring, Sealed};
use crate::store::RecordRow;

const LONGEST_KEY: usize = 512;
/// An export may double this with its escapes, and `import` reads lines of up to 256 KiB.
const LARGEST_EXPORTED: usize = 120 << 10;

/// Refuses a key that one of the stores could not hold or list.
pub(super) fn checked(key: &str) -> Result<&str, Unavailable> {
    let fits = key.len() <= LONGEST_KEY && !key.contains(|c: char| c.is_control() || c == char::MAX);
    fits.then_some(key).ok_or_else(|| Unavailable::new("a record's key is one line of at most 512 bytes"))
}

impl RecordRow {
    /// Takes a row whose content is plain JSON. It gets a new revision, and is encrypted if it says `sealed`.
    pub(crate) fn ready_to_store(mut self, keys: &Keyring) -> Result<Self, Unavailable> {
        checked(&self.kind).map_err(|_| Unavailable::new("a record's kind is one line of at most 512 bytes"))?;
        checked(&self.key)?;
        if self.exported && self.content.len() > LARGEST_EXPORTED {
            return Err(Unavailable::new("a record that is exported holds at most 120 KiB of JSON"));
        }
        self.revision = u64::from_le_bytes(keys::random()?) >> 11;
        if self.sealed {
            self.content = keys.seal(&self.place(), self.content.as_bytes())?.0;
        }
        Ok(self)
    }

    pub(crate) fn json(&self, keys: &Keyring) -> Result<Cow<'_, str>, Unavailable> {
        if !self.sealed {
            return Ok(Cow::Borrowed(&self.content));
        }
        let opened = keys.open(&self.place(), &Sealed(self.content.clone()))?;
        String::from_utf8(opened).map(Cow::Owned).map_err(|_| Unavailable::new("a sealed record is damaged"))
    }

    /// Sealed content opens only here, so it cannot be moved to another record.
    fn place(&self) -> Vec<u8> {
        format!("record\0{}\0{}", self.kind, self.key).into_bytes()
    }
}
