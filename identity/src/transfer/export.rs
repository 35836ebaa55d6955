//! The export: a header, the records of one snapshot, and their counts. Equal stores give equal bytes.

use serde::{Deserialize, Serialize};

use super::Record;
use super::Transfer;
use crate::audit::{Event, Source};
use crate::keys::Keyring;
use crate::store::Snapshot;
use crate::{AccountError, Unavailable};

/// The first line. It may gain fields, so that any version can read which version wrote a file.
#[derive(Debug, Serialize, Deserialize)]
pub struct Header {
    pub format: String,
    pub version: u64,
}

impl Header {
    pub const FORMAT: &str = "chatauth-export";
    pub const VERSION: u64 = 1;
}

/// The last line. A file without it was cut short.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct End {
    pub end: Counts,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Counts {
    pub accounts: u64,
    pub consumers: u64,
    pub tokens: u64,
}

impl Counts {
    pub fn add(&mut self, record: &Record) {
        *match record {
            Record::Account(_) => &mut self.accounts,
            Record::Consumer(_) => &mut self.consumers,
            Record::Token(_) => &mut self.tokens,
        } += 1;
    }
}

pub struct Export {
    keys: Keyring,
    /// `None` once the last line is out.
    snapshot: Option<Box<dyn Snapshot>>,
    counts: Counts,
    is_begun: bool,
}

impl Transfer {
    /// Audited as it begins: whoever reads part of an export has seen secrets.
    pub async fn export(&self, source: &Source) -> Result<Export, AccountError> {
        let event = Event::begin(source, "store.export", "everything");
        let snapshot = event.finish(self.db.snapshot().await.map_err(AccountError::from))?;
        Ok(Export::of(snapshot, Keyring::clone(&self.keys)))
    }
}

impl Export {
    pub(super) fn of(snapshot: Box<dyn Snapshot>, keys: Keyring) -> Self {
        Self { keys, snapshot: Some(snapshot), counts: Counts::default(), is_begun: false }
    }

    /// Some more whole lines; `None` after the last, or after an error.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Unavailable> {
        let Some(mut snapshot) = self.snapshot.take() else { return Ok(None) };
        let mut lines = Vec::new();
        if !std::mem::replace(&mut self.is_begun, true) {
            push(&mut lines, &Header { format: Header::FORMAT.to_owned(), version: Header::VERSION })?;
        }
        let rows = snapshot.next().await?;
        if rows.is_empty() {
            push(&mut lines, &End { end: self.counts })?;
            return Ok(Some(lines));
        }
        for row in rows {
            let record = Record::unsealed(row, &self.keys)?;
            self.counts.add(&record);
            push(&mut lines, &record)?;
        }
        self.snapshot = Some(snapshot);
        Ok(Some(lines))
    }
}

fn push(lines: &mut Vec<u8>, line: &impl Serialize) -> Result<(), Unavailable> {
    serde_json::to_writer(&mut *lines, line).map_err(Unavailable::new)?;
    lines.push(b'\n');
    Ok(())
}
