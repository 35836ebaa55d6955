//! Printing results for people or, with `--json`, for programs.

use std::io::{Write, stdout};

use anyhow::Result;
use serde::Serialize;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn print(self, record: &impl Serialize, text: &str) -> Result<()> {
        let shown = if self.json { &serde_json::to_string_pretty(record)? } else { text };
        Ok(writeln!(stdout(), "{shown}")?)
    }
}

/// One `label  value` line for each field. A missing value shows as a dash.
pub fn fields(fields: &[(&str, Option<String>)]) -> String {
    let width = fields.iter().map(|(label, _)| label.len()).max().unwrap_or_default();
    let line = |(label, value): &(&str, Option<String>)| format!("{label:width$}  {}", value.as_deref().unwrap_or("-"));
    fields.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// Columns under their titles. Text from a directory or a chat server cannot steer the terminal.
pub fn table<const N: usize>(titles: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows = rows.into_iter().map(|row| row.map(|cell| cell.replace(char::is_control, " ")));
    let rows: Vec<[String; N]> = std::iter::once(titles.map(str::to_owned)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: Vec<String> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
