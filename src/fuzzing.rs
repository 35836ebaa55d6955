//! The ways in to this crate's parsers for the targets under `fuzz/`. They are no stable interface.

use std::path::Path;

use anyhow::Result;

use crate::cli::extauth::frame;
use crate::config::Config;
use crate::transfer::{Content, Format, Hints, Input, UidKey};

pub fn config(file: &[u8], variables: Vec<(String, String)>) -> Result<chatauth_identity::Settings> {
    Ok(Config::from_text(&crate::text::decode(file)?, variables)?.identity_settings())
}

/// Each row's line, and what it was read as.
pub fn import(path: &Path) -> Result<Vec<(u32, String)>> {
    let input = Input::open(path, None)?;
    let (mut lines, mut rows) = (input.lines()?, Vec::new());
    let format = Format::detect(&input)?;
    let uid_key = (format == Format::Tinode).then_some(UidKey::parse("AAECAwQFBgcICQoLDA0ODw==")?);
    let mut reader = format.open(&mut lines, &Hints { uid_key, ..Hints::default() })?;
    while let Some(row) = reader.next(&mut lines)? {
        let read = match row.content {
            Content::Item(item) => serde_json::to_string(&item)?,
            Content::Bad(complaint) => complaint,
            Content::Skipped => String::new(),
        };
        rows.push((row.line, read));
    }
    Ok(rows)
}

/// Panics unless the entries read the same when folded elsewhere.
pub fn ldif(input: &[u8]) {
    crate::transfer::ldif::invariants::check(input);
}

/// Each whole frame, and the fields that it was read as.
pub fn extauth(mut input: &[u8]) -> Vec<(Vec<u8>, Option<Vec<String>>)> {
    let frames = std::iter::from_fn(|| frame::read(&mut input).ok()?);
    let fields =
        |frame: &[u8]| Some(frame::Request::parse(frame)?.fields.iter().map(|&(_, text)| text.into()).collect());
    frames.map(|frame| (frame.clone(), fields(&frame))).collect()
}
