//! The bad rows of a file that must be good as a whole.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;

use crate::transfer::{Input, Lines};

const MOST_LISTED: usize = 100;

#[derive(Default)]
pub struct Problems(Vec<(u32, String)>);

impl Problems {
    /// The value, or else `None`, with the complaint noted.
    pub fn take<T>(&mut self, line: u32, read: Result<T, impl ToString>) -> Option<T> {
        read.map_err(|complaint| self.0.push((line, complaint.to_string()))).ok()
    }

    pub fn check(mut self) -> Result<()> {
        let count = self.0.len();
        self.0.sort();
        let lines = self.0.iter().take(MOST_LISTED).map(|(line, complaint)| format!("\n  line {line}: {complaint}"));
        let more = (count > MOST_LISTED).then(|| format!("\n  and {} more", count - MOST_LISTED));
        let rows = if count == 1 { "row" } else { "rows" };
        ensure!(count == 0, "{count} bad {rows}{}", lines.chain(more).collect::<String>());
        Ok(())
    }
}

/// Fails with the file's name, and with all the problems that `read` has noted.
pub fn read_file<T>(
    path: &Path,
    encoding: Option<&'static Encoding>,
    read: impl FnOnce(&mut Lines, &mut Problems) -> Result<T>,
) -> Result<T> {
    let whole = || {
        let (input, mut problems) = (Input::open(path, encoding)?, Problems::default());
        let content = read(&mut input.lines()?, &mut problems)?;
        problems.check().map(|()| content)
    };
    whole().with_context(|| path.display().to_string())
}
