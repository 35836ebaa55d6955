//! Reading text files as editors and Windows tools save them.

use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding that a file's first bytes show, and the length of its byte-order mark.
pub fn detect(start: &[u8]) -> Result<(&'static Encoding, usize)> {
    Ok(match start {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            bail!("the file is UTF-32 or not text; save it as UTF-8")
        }
        // Without a mark, UTF-16 shows in the zero half of its first, ASCII, character.
        [_, 0, ..] => (UTF_16LE, 0),
        [0, _, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(start).unwrap_or((UTF_8, 0)),
    })
}

/// UTF-8 or UTF-16 with any line ending, as UTF-8 with `\n`.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = detect(bytes)?;
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if damaged {
        let line = text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count() + 1;
        bail!("line {line} is not valid {}; save the file as UTF-8", encoding.name());
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    decode(&bytes).with_context(|| path.display().to_string())
}
