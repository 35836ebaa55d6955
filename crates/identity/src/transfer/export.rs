//! The export: a header, the records of one snapshot, and their counts. Equal stores give equal bytes.

use serde::{Deserialize, Serialize};

use super::{FeatureRecord, Record, RecordLine, Transfer};
use crate::audit::{Event, Source};
use crate::keys::Keyring;
use crate::store::{RecordRow, Snapshot};
use crate::{AccountError, Unavailable};

/// The first line. It may gain fields, so that any version can read which version wrote a file.
#[derive(Debug, Serialize, Deserialize)]
pub struct Header {
    pub format: String,
    pub version: u64,
}

impl Header {
    pub const FORMAT: &str = "chatauth-export";
    /// An export without features' records has this version, which every release reads.
    pub const VERSION: u64 = 1;
    pub const VERSION_WITH_RECORDS: u64 = 2;
}

/// The last line. A file without it was cut short.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LastLine {
    pub end: Totals,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Totals {
    #[serde(flatten)]
    pub counts: Counts,
    /// Features' records.
    #[serde(default, skip_serializing_if = "super::record::is_default")]
    pub records: u64,
}

/// The last line as version 1 has it.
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
    totals: Totals,
    is_begun: bool,
    /// Features' records come last, but the header must tell whether there are any. So a page is read ahead.
    records: Vec<RecordRow>,
    /// How many sealed records were left out. `None` if the key is at hand.
    pub(super) left_out: Option<u64>,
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
        Self {
            keys,
            snapshot: Some(snapshot),
            totals: Totals::default(),
            is_begun: false,
            records: Vec::new(),
            left_out: None,
        }
    }

    /// How many sealed records have been left out so far, for want of the key.
    pub fn sealed_left_out(&self) -> u64 {
        self.left_out.unwrap_or_default()
    }

    /// Some more whole lines; `None` after the last, or after an error.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Unavailable> {
        let Some(mut snapshot) = self.snapshot.take() else { return Ok(None) };
        let mut lines = Vec::new();
        if !std::mem::replace(&mut self.is_begun, true) {
            self.read_records(&mut *snapshot).await?;
            let version = if self.records.is_empty() { Header::VERSION } else { Header::VERSION_WITH_RECORDS };
            push(&mut lines, &Header { format: Header::FORMAT.to_owned(), version })?;
        }
        let rows = snapshot.next().await?;
        if !rows.is_empty() {
            for row in rows {
                let record = Record::unsealed(row, &self.keys)?;
                self.totals.counts.add(&record);
                push(&mut lines, &record)?;
            }
        } else if !self.records.is_empty() {
            for row in std::mem::take(&mut self.records) {
                self.totals.records += 1;
                push(&mut lines, &RecordLine { record: Box::new(FeatureRecord::unsealed(row, &self.keys)?) })?;
            }
            self.read_records(&mut *snapshot).await?;
        } else {
            push(&mut lines, &LastLine { end: self.totals })?;
            return Ok(Some(lines));
        }
        self.snapshot = Some(snapshot);
        Ok(Some(lines))
    }

    /// Leaves `records` empty only if there are no more.
    async fn read_records(&mut self, snapshot: &mut dyn Snapshot) -> Result<(), Unavailable> {
        while self.records.is_empty() {
            self.records = snapshot.next_records().await?;
            if self.records.is_empty() {
                break;
            }
            if let Some(left_out) = &mut self.left_out {
                *left_out += self.records.extract_if(.., |record| record.sealed).count() as u64;
            }
        }
        Ok(())
    }
}

fn push(lines: &mut Vec<u8>, line: &impl Serialize) -> Result<(), Unavailable> {
    serde_json::to_writer(&mut *lines, line).map_err(Unavailable::new)?;
    lines.push(b'\n');
    Ok(())
}
