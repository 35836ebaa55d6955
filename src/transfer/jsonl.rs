//! Our own export.

use anyhow::{Context, Result, bail, ensure};
use chatauth_identity::transfer::{Header, ImportItem, Item, LastLine, Record, RecordLine, Totals};
use serde::de::DeserializeOwned;

use super::{Content, Lines, Reader, Row};

#[derive(Default)]
pub struct Records {
    totals: Totals,
    is_version_2: bool,
    has_unreadable: bool,
}

impl Records {
    pub fn open(lines: &mut Lines) -> Result<Self> {
        let header = lines.next_filled()?.and_then(|line| serde_json::from_str::<Header>(&line).ok());
        let Header { version, .. } = header
            .filter(|header| header.format == Header::FORMAT && header.version > 0)
            .context("the first line is not the header that `chatauth export` writes")?;
        ensure!(
            version <= Header::VERSION_WITH_RECORDS,
            "this export has format version {version}, from a newer chatauth; this one reads versions up to {}",
            Header::VERSION_WITH_RECORDS
        );
        Ok(Self { is_version_2: version == Header::VERSION_WITH_RECORDS, ..Self::default() })
    }

    fn finish(&self, stated: Totals, lines: &mut Lines) -> Result<()> {
        let last = lines.number;
        ensure!(lines.next_filled()?.is_none(), "line {}: the export ended on line {last}", lines.number);
        // An unreadable line is reported by itself, and has no kind to be counted under.
        ensure!(
            self.has_unreadable || stated == self.totals,
            "line {last}: the export's counts are {}, but the file holds {}; lines were lost or added",
            serde_json::to_string(&stated)?,
            serde_json::to_string(&self.totals)?
        );
        Ok(())
    }
}

impl Reader for Records {
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>> {
        let Some(line) = lines.next_filled()? else {
            bail!("the export was cut short: it ends on line {}, without the line of counts", lines.number)
        };
        let content = if let Ok(record) = serde_json::from_str(&line) {
            self.totals.counts.add(&record);
            Content::Item(Item::Record(record).into())
        } else if self.is_version_2
            && let Ok(RecordLine { record, .. }) = serde_json::from_str(&line)
        {
            self.totals.records += 1;
            Content::Item(ImportItem::FeatureRecord(record))
        } else if let Ok(LastLine { end, .. }) = serde_json::from_str(&line) {
            return self.finish(end, lines).map(|()| None);
        } else {
            self.has_unreadable = true;
            let is_record = self.is_version_2
                && serde_json::from_str::<serde_json::Value>(&line).is_ok_and(|line| line.get("record").is_some());
            Content::Bad(if is_record { complaint::<RecordLine>(&line) } else { complaint::<Record>(&line) })
        };
        Ok(Some(Row { line: lines.number, content }))
    }

    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// serde's own words could quote a secret, so this names only the place.
fn complaint<T: DeserializeOwned>(line: &str) -> String {
    let error = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(line)).err();
    let Some(error) = error.filter(|error| error.inner().is_data()) else {
        return "this is not one whole JSON object".to_owned();
    };
    let (path, cause) = (error.path().to_string(), error.inner().to_string());
    let path = path.escape_debug();
    if let Some((field, _)) = cause.strip_prefix("missing field `").and_then(|rest| rest.split_once('`')) {
        format!("{path}.{field} is missing")
    } else if cause.starts_with("unknown field") {
        format!("{path} is a field that this version of chatauth does not know")
    } else if error.path().iter().len() == 0 {
        "this is no account, consumer or token".to_owned()
    } else {
        format!("{path} has a value that is not valid there")
    }
}
