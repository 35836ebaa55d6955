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
