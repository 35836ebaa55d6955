//! What an import did, or why it did nothing.

use std::fmt;

use chatauth_identity::transfer::Verdict;
use serde::Serialize;

use super::batches::Sent;
use crate::transfer::Format;

const MOST_PROBLEMS: usize = 100;

#[derive(Serialize)]
pub struct Summary {
    format: Format,
    dry_run: bool,
    pub added: u64,
    present: u64,
    /// Tinode's rows of other schemes, entries that are not people, or tokens that are not brought back.
    pub skipped: u64,
    bad: u64,
    /// The first of the bad rows.
    problems: Vec<Problem>,
    pub notes: Vec<String>,
    #[serde(skip)]
    new_tokens: u64,
}

#[derive(Serialize)]
struct Problem {
    line: u32,
    message: String,
}

impl Summary {
    pub fn new(format: Format, dry_run: bool) -> Self {
        let (problems, notes) = (Vec::new(), Vec::new());
        Self { format, dry_run, added: 0, present: 0, skipped: 0, bad: 0, problems, notes, new_tokens: 0 }
    }

    pub fn count(&mut self, row: &Sent, verdict: Verdict) {
        match verdict {
            Verdict::New if self.has_problems() => {}
            Verdict::New => {
                self.added += 1;
                self.new_tokens += u64::from(row.is_token);
            }
            Verdict::Present => self.present += 1,
            Verdict::Bad(complaint) => self.problem(row.line, complaint),
        }
    }

    /// The service's complaints arrive a batch later than the reader's, so they are sorted in.
    pub fn problem(&mut self, line: u32, message: String) {
        (self.added, self.bad) = (0, self.bad + 1);
        let place = self.problems.partition_point(|problem| problem.line <= line);
        self.problems.insert(place, Problem { line, message });
        self.problems.truncate(MOST_PROBLEMS);
    }

    pub fn has_problems(&self) -> bool {
        self.bad > 0
    }

    pub fn withhold_tokens(&mut self) {
        self.added -= self.new_tokens;
        self.skipped += self.new_tokens;
    }

    pub fn complaint(&self) -> String {
        let mut lines = vec![format!("{} bad {}", self.bad, if self.bad == 1 { "row" } else { "rows" })];
        lines.extend(self.problems.iter().map(|Problem { line, message }| format!("  line {line}: {message}")));
        let unlisted = self.bad - self.problems.len() as u64;
        lines.extend((unlisted > 0).then(|| format!("  and {unlisted} more")));
        lines.join("\n")
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { added, present, skipped, .. } = *self;
        let kind = if self.format == Format::Export { "record" } else { "account" };
        let verb = if self.dry_run { "Dry run: would import" } else { "Imported" };
        write!(f, "{verb} {added} {kind}{}.", if added == 1 { "" } else { "s" })?;
        if present > 0 {
            write!(f, "\nHere already, and left unchanged: {present}.")?;
        }
        match self.format {
            _ if skipped == 0 => {}
            Format::Export => write!(
                f,
                "\nTokens skipped: {skipped}. The store holds part of this file, so they may have been revoked."
            )?,
            Format::Tinode | Format::Csv => write!(f, "\nSkipped, of other schemes than basic: {skipped}.")?,
            Format::Ldif => write!(f, "\nSkipped, because they are not people: {skipped}.")?,
        }
        self.notes.iter().try_for_each(|note| write!(f, "\nNote: {note}."))
    }
}
