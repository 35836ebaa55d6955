//! Reading text files as editors and Windows tools save them.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::UTF_8;

/// What a NUL character in a file means.
pub const NOT_TEXT: &str = "the file is UTF-16 without a byte-order mark, UTF-32, or not text; save it as UTF-8";

/// UTF-8, or UTF-16 with a byte-order mark, with any line ending, as UTF-8 with `\n`.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (text, encoding, is_damaged) = UTF_8.decode(bytes);
    ensure!(!text.contains('\0'), NOT_TEXT);
    if is_damaged {
        let line = text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count() + 1;
        bail!("line {line} is not valid {}; save the file as UTF-8", encoding.name());
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    decode(&bytes).with_context(|| path.display().to_string())
}
