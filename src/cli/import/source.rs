//! The two passes over a file.

use anyhow::{Result, anyhow, bail};
use chatauth_identity::transfer::{Ledger, Pass, Verdict};

use super::batches::{Batches, Sent};
use super::sorted::Sorter;
use super::summary::Summary;
use crate::cli::client::Client;
use crate::progress::Progress;
use crate::transfer::{Content, Format, Hints, Input, Row};

/// A smaller list gains nothing from being sorted, and keeps its order.
const SORTED_FROM_BYTES: u64 = 1 << 20;

pub struct Source {
    pub input: Input,
    pub format: Format,
    pub hints: Hints,
}

/// What the first pass leaves for the second.
pub struct Checked {
    pub withholds_tokens: bool,
    pub uses_synapse_pepper: bool,
    /// Without room for its temporary file, the rows are applied in the file's order.
    sorter: Option<Sorter>,
}

type Rows<'a> = Box<dyn Iterator<Item = Result<Sent>> + 'a>;

impl Source {
    pub async fn check(&self, client: &Client, is_dry_run: bool, summary: &mut Summary) -> Result<Checked> {
        let progress = Progress::start("Checking ", self.input.bytes)?;
        let (mut lines, mut batches) = (self.input.lines()?, Batches::new(client, Pass::Check));
        let mut reader = self.format.open(&mut lines, &self.hints)?;
        // An export is in the order of its ids, and its rows refer to earlier ones.
        let sorts = !is_dry_run && self.format != Format::Export && self.input.bytes >= SORTED_FROM_BYTES;
        let (mut ledger, mut sorter) = (Ledger::default(), sorts.then(Sorter::new).and_then(Result::ok));
        let (mut is_read, mut uses_synapse_pepper) = (false, false);
        while !is_read || !batches.is_empty() {
            if is_read || batches.is_full() {
                for (row, verdict) in batches.send().await? {
                    // A feature may have made this record by itself, in a store that is otherwise new.
                    if !row.is_record {
                        ledger.checked(&verdict);
                    }
                    summary.count(&row, verdict);
                }
                progress.set(self.input.position());
                continue;
            }
            match reader.next(&mut lines)? {
                None => is_read = true,
                Some(Row { content: Content::Skipped, .. }) => summary.skipped += 1,
                Some(Row { line, content: Content::Bad(complaint) }) => summary.problem(line, complaint),
                Some(Row { line, content: Content::Item(item) }) => {
                    uses_synapse_pepper |= item.uses_synapse_pepper();
                    match ledger.enter_any(line, &item).and_then(|()| Sent::new(line, &item)) {
                        Ok(row) => {
                            sorter.take_if(|sorter| {
                                item.newcomer().is_none_or(|newcomer| sorter.push(&newcomer.login, &row).is_err())
                            });
                            batches.push(row);
                        }
                        Err(complaint) => summary.problem(line, complaint),
                    }
                }
            }
        }
        summary.notes = reader.notes();
        Ok(Checked { withholds_tokens: ledger.withholds_tokens(), uses_synapse_pepper, sorter })
    }

    pub async fn apply(&self, client: &Client, checked: Checked, expected: u64, added: &mut u64) -> Result<()> {
        let progress = Progress::start("Importing", expected)?;
        let mut rows: Rows = match checked.sorter.and_then(|sorter| sorter.finish().ok()) {
            Some(sorted) => Box::new(sorted.map(|row| Ok(row?))),
            None => self.rows()?,
        };
        let (mut batches, mut is_read) = (Batches::new(client, Pass::Apply), false);
        while !is_read || !batches.is_empty() {
            if is_read || batches.is_full() {
                let mut new = 0;
                for (row, verdict) in batches.send().await? {
                    match verdict {
                        Verdict::New => new += 1,
                        Verdict::Present => {}
                        Verdict::Bad(complaint) => bail!("line {} went bad after the check: {complaint}", row.line),
                    }
                }
                *added += new;
                progress.set(*added);
                continue;
            }
            match rows.next().transpose()? {
                None => is_read = true,
                Some(row) if checked.withholds_tokens && row.is_token => {}
                Some(row) => batches.push(row),
            }
        }
        Ok(())
    }

    fn rows(&self) -> Result<Rows<'_>> {
        let mut lines = self.input.lines()?;
        let mut reader = self.format.open(&mut lines, &self.hints)?;
        Ok(Box::new(std::iter::from_fn(move || reader.next(&mut lines).transpose()).filter_map(|row| match row {
            Ok(Row { line, content: Content::Item(item) }) => Some(Sent::new(line, &item).map_err(anyhow::Error::msg)),
            Ok(Row { line, content: Content::Bad(_) }) => Some(Err(anyhow!("line {line} changed after the check"))),
            Ok(Row { content: Content::Skipped, .. }) => None,
            Err(error) => Some(Err(error)),
        })))
    }
}
