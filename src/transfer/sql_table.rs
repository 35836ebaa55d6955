//! A table as psql and mysql print it.

use anyhow::{Result, bail, ensure};

use super::{Lines, PREAMBLE, cells};

const DELIMITERS: [char; 5] = ['|', '\t', ',', ';', '│'];

/// Which table to expect.
pub struct Shape {
    pub name: &'static str,
    /// In the database's order.
    pub columns: &'static [&'static str],
    /// A header has at least these.
    pub needed: &'static [&'static str],
    /// These may be left out, but a heading that is only misspelt must not cost everyone their value.
    pub weighty: &'static [&'static str],
    /// Whether these cells are a row, of a table that has no header.
    pub is_row: fn(&[String]) -> bool,
    /// Text that shows a line to be a row, though it cannot be read.
    pub marks: &'static [&'static str],
}

impl Shape {
    pub fn recognises(&self, line: &str) -> bool {
        Layout::of(line, self).is_some() || is_expanded(line)
    }
}

pub struct SqlTable {
    layout: Layout,
    rows: u64,
    /// What the program that printed the table writes after its last row, if anything.
    closing: Option<&'static str>,
    is_closed: bool,
}

struct Layout {
    delimiter: char,
    is_boxed: bool,
    columns: Vec<String>,
    has_header: bool,
}

pub struct SqlRow<'a> {
    layout: &'a Layout,
    cells: Vec<String>,
}

impl SqlRow<'_> {
    pub fn cell(&self, column: &str) -> Option<&str> {
        Some(self.cells.get(self.layout.position(column)?)?)
    }
}

pub fn is_null(cell: &str) -> bool {
    ["", "NULL", "\\N"].iter().any(|null| null.eq_ignore_ascii_case(cell))
}

/// psql's `\x` and mysql's `\G` print a line for each field.
fn is_expanded(line: &str) -> bool {
    line.starts_with("-[ RECORD ") || (line.starts_with("***") && line.contains(". row *"))
}

impl Layout {
    /// The layout of a table that begins with `line`.
    fn of(line: &str, shape: &Shape) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let is_boxed = matches!(delimiter, '|' | '│') && line.trim_start().starts_with(delimiter);
            let layout = Self { delimiter, is_boxed, columns: Vec::new(), has_header: true };
            let cells = layout.split(line).ok()?;
            let columns: Vec<_> = cells.iter().map(|cell| cells::heading(cell)).collect();
            if shape.needed.iter().all(|needed| columns.iter().any(|column| column == needed)) {
                return Some(Self { columns, ..layout });
            }
            let last = &shape.columns[shape.columns.len().checked_sub(cells.len())?..];
            let columns = last.iter().map(|&name| name.into()).collect();
            (shape.is_row)(&cells).then_some(Self { columns, has_header: false, ..layout })
        })
    }

    fn split(&self, mut line: &str) -> Result<Vec<String>, String> {
        if self.is_boxed {
            let inside = line.trim().strip_prefix(self.delimiter).and_then(|line| line.strip_suffix(self.delimiter));
            line = inside.ok_or("this is not a whole row of the table")?;
        }
        let cells = cells::split(line, self.delimiter).map_err(|error| error.to_string())?;
        Ok(cells.iter().map(|cell| cells::trim(&cell.text).to_owned()).collect())
    }

    fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|name| name == column)
    }
}

impl SqlTable {
    pub fn open(lines: &mut Lines, shape: &Shape) -> Result<Self> {
        let mut has_top_rule = false;
        for _ in 0..PREAMBLE {
            let Some(line) = lines.next_filled()? else { break };
            ensure!(
                !is_expanded(&line),
                "the table has a line for each field; print it without psql's \\x or mysql's \\G"
            );
            if let Some(layout) = Layout::of(&line, shape) {
                let has_stranger =
                    layout.columns.iter().any(|name| !name.is_empty() && !shape.columns.contains(&&**name));
                if let Some(lost) = shape.weighty.iter().find(|name| layout.position(name).is_none()) {
                    ensure!(!has_stranger, "line {}: no column is headed {lost}", lines.number);
                }
                if !layout.has_header {
                    lines.put_back(line);
                }
                let closing = if layout.is_boxed {
                    has_top_rule.then_some("the line that closes its box")
                } else {
                    (layout.has_header && matches!(layout.delimiter, '|' | '│'))
                        .then_some("psql's count of rows, such as \"(5 rows)\"")
                };
                return Ok(Self { layout, rows: 0, closing, is_closed: false });
            }
            has_top_rule = is_rule(&line);
            // A prompt or a warning may come first, but no user may be lost among them.
            ensure!(
                !shape.marks.iter().any(|mark| line.contains(mark)),
                "line {}: with no header above it, a row must have the columns {}",
                lines.number,
                shape.columns.join(", ")
            );
        }
        bail!("found no row of Tinode's {0} table; print it with SELECT * FROM {0}", shape.name)
    }

    pub fn has_column(&self, column: &str) -> bool {
        self.layout.position(column).is_some()
    }

    /// The next row, or what is wrong with it. An error means that the table as a whole cannot be trusted.
    pub fn next(&mut self, lines: &mut Lines) -> Result<Option<Result<SqlRow<'_>, String>>> {
        while let Some(line) = lines.next_filled()? {
            if let Some(stated) = stated_rows(&line) {
                let found = std::mem::take(&mut self.rows);
                ensure!(stated == found, "line {}: the table had {stated} rows, but {found} are here", lines.number);
                self.is_closed = true;
                continue;
            }
            if is_rule(&line) {
                self.is_closed |= self.layout.is_boxed && self.rows > 0;
                continue;
            }
            let cells = self.layout.split(&line);
            let is_header = |cells: &Vec<String>| {
                cells.iter().map(|cell| cells::heading(cell)).eq(self.layout.columns.iter().cloned())
            };
            if cells.as_ref().is_ok_and(|cells| is_header(cells) || cells.iter().all(String::is_empty)) {
                continue;
            }
            (self.rows, self.is_closed) = (self.rows + 1, false);
            return Ok(Some(cells.and_then(|cells| self.row(cells))));
        }
        if let Some(closing) = self.closing.filter(|_| !self.is_closed) {
            bail!("the table was cut short: it ends on line {}, without {closing}", lines.number);
        }
        Ok(None)
    }

    fn row(&self, cells: Vec<String>) -> Result<SqlRow<'_>, String> {
        let width = self.layout.columns.len();
        // An editor may have trimmed the tab before an empty last cell, but then nothing else is missing.
        let lost_tab = self.layout.delimiter == '\t' && self.layout.position("expires") == Some(cells.len());
        if cells.len() != width && !(lost_tab && cells.len() + 1 == width) {
            return Err(format!("the row has {} cells, and the table has {width} columns", cells.len()));
        }
        Ok(SqlRow { layout: &self.layout, cells })
    }
}

fn is_rule(line: &str) -> bool {
    line.chars().all(|c| matches!(c, '-' | '+' | '=' | '|' | ' ' | '─'..='╿'))
}

/// The count in psql's `(3 rows)`, in any language, or in mysql's `3 rows in set (0.00 sec)`.
fn stated_rows(line: &str) -> Option<u64> {
    let line = line.trim();
    let footer = line.strip_prefix('(').and_then(|line| line.strip_suffix(')'));
    let footer = footer.or_else(|| line.split_once(" in set").map(|(count, _)| count))?;
    footer.split_once(' ')?.0.parse().ok()
}
