//! Tinode's `auth` table, as psql and mysql print it.

use anyhow::{Result, bail, ensure};
use chatauth_identity::model::{Level, Login};
use chatauth_identity::time::Timestamp;
use chatauth_identity::transfer::{Item, Newcomer, NewcomerSecret};

use super::{Content, Lines, PREAMBLE, Reader, Row, UidKey, cells, secret};

const DELIMITERS: [char; 5] = ['|', '\t', ',', ';', '│'];
const COLUMNS: [&str; 7] = ["id", "uname", "userid", "scheme", "authlvl", "secret", "expires"];

pub struct Table {
    layout: Layout,
    key: UidKey,
    rows: u64,
    /// What the program that printed the table writes after its last row, if anything.
    closing: Option<&'static str>,
    is_closed: bool,
    /// A wrong key makes uids that look as good as the right ones, so the operator is shown one.
    example: Option<String>,
}

struct Layout {
    delimiter: char,
    is_boxed: bool,
    columns: Vec<String>,
    has_header: bool,
}

pub fn recognises(line: &str) -> bool {
    Layout::of(line).is_some() || is_expanded(line)
}

/// psql's `\x` and mysql's `\G` print a line for each field.
fn is_expanded(line: &str) -> bool {
    line.starts_with("-[ RECORD ") || (line.starts_with("***") && line.contains(". row *"))
}

impl Layout {
    /// The layout of a table that begins with `line`.
    fn of(line: &str) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let is_boxed = matches!(delimiter, '|' | '│') && line.trim_start().starts_with(delimiter);
            let layout = Self { delimiter, is_boxed, columns: Vec::new(), has_header: true };
            let cells = layout.split(line).ok()?;
            let columns: Vec<_> = cells.iter().map(|cell| cells::heading(cell)).collect();
            if ["uname", "userid", "secret"].iter().all(|needed| columns.iter().any(|column| column == needed)) {
                return Some(Self { columns, ..layout });
            }
            let [.., uname, _, scheme, _, _, _] = &cells[..] else { return None };
            let columns = COLUMNS[COLUMNS.len().checked_sub(cells.len())?..].iter().map(|&name| name.into()).collect();
            uname.strip_prefix(scheme)?.starts_with(':').then_some(Self { columns, has_header: false, ..layout })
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

impl Table {
    pub fn open(lines: &mut Lines, key: UidKey) -> Result<Self> {
        let mut has_top_rule = false;
        for _ in 0..PREAMBLE {
            let Some(line) = lines.next_filled()? else { break };
            ensure!(
                !is_expanded(&line),
                "the table has a line for each field; print it without psql's \\x or mysql's \\G"
            );
            if let Some(layout) = Layout::of(&line) {
                // A heading that is only misspelt must not cost everyone their level or expiry.
                let has_stranger = layout.columns.iter().any(|name| !name.is_empty() && !COLUMNS.contains(&&**name));
                if let Some(lost) = ["authlvl", "expires"].iter().find(|name| layout.position(name).is_none()) {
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
                return Ok(Self { layout, key, rows: 0, closing, is_closed: false, example: None });
            }
            has_top_rule = is_rule(&line);
            // A prompt or a warning may come first, but no user may be lost among them.
            ensure!(
                !line.contains("basic:") && !line.contains("$2"),
                "line {}: with no header above it, a row must have the columns {}",
                lines.number,
                COLUMNS.join(", ")
            );
        }
        bail!("found no row of Tinode's auth table; print it with SELECT * FROM auth")
    }

    fn read(&mut self, cells: &[String]) -> Result<Content, String> {
        let width = self.layout.columns.len();
        // An editor may have trimmed the tab before an empty last cell, but then nothing else is missing.
        let lost_tab = self.layout.delimiter == '\t' && self.layout.position("expires") == Some(cells.len());
        if cells.len() != width && !(lost_tab && cells.len() + 1 == width) {
            return Err(format!("the row has {} cells, and the table has {width} columns", cells.len()));
        }
        let cell = |column| Some(cells.get(self.layout.position(column)?)?.as_str());
        let (scheme, login) = cell("uname")
            .and_then(|uname| uname.split_once(':'))
            .filter(|(scheme, _)| cell("scheme").is_none_or(|stated| stated == *scheme))
            .ok_or("uname must be the scheme, a colon and the login")?;
        if scheme != "basic" {
            return Ok(Content::Skipped);
        }
        let uid = cell("userid")
            .and_then(|number| self.key.uid(number.parse().ok()?))
            .ok_or("userid is not a whole number; use the file as the database printed it, not from a spreadsheet")?;
        let level = match cell("authlvl") {
            Some("10") => Level::Anon,
            Some("20") | None => Level::Auth,
            Some("30") => Level::Root,
            Some(_) => return Err("authlvl is not 10, 20 or 30".to_owned()),
        };
        let secret = cell("secret").unwrap_or_default();
        let secret = NewcomerSecret::Hash(secret::hash(secret).ok_or_else(|| secret::complaint(secret))?);
        let expires_at = expiry(cell("expires").unwrap_or_default())?;
        if self.example.is_none() {
            self.example = Login::parse(login).map(|login| {
                format!("{login} has the user ID usr{uid}; if Tinode shows another, the uid key is wrong")
            });
        }
        let newcomer =
            Newcomer { login: login.to_owned(), secret, uid: Some(uid), level, name: None, email: None, expires_at };
        Ok(Content::Item(Item::Newcomer(Box::new(newcomer)).into()))
    }
}

impl Reader for Table {
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>> {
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
            let content = cells.and_then(|cells| self.read(&cells)).unwrap_or_else(Content::Bad);
            return Ok(Some(Row { line: lines.number, content }));
        }
        if let Some(closing) = self.closing.filter(|_| !self.is_closed) {
            bail!("the table was cut short: it ends on line {}, without {closing}", lines.number);
        }
        Ok(None)
    }

    fn notes(&self) -> Vec<String> {
        let gaps = [("authlvl", "everyone gets the level auth"), ("expires", "nobody expires")];
        let gaps = gaps.into_iter().filter(|(column, _)| self.layout.position(column).is_none());
        gaps.map(|(column, effect)| format!("there is no column {column}, so {effect}"))
            .chain(self.example.clone())
            .collect()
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

/// Tinode writes UTC, into a column with no zone.
fn expiry(cell: &str) -> Result<Option<Timestamp>, String> {
    let is_zero = cell.starts_with("0000-00-00") || cell.starts_with("0001-01-01");
    if is_zero || ["", "NULL", "\\N"].iter().any(|null| null.eq_ignore_ascii_case(cell)) {
        return Ok(None);
    }
    let time = ["Z", "+00", "+00:00"].iter().find_map(|zone| cell.strip_suffix(zone)).unwrap_or(cell);
    serde_json::from_value(format!("{}Z", time.replacen(' ', "T", 1)).into())
        .map_err(|_| "expires is not a time in UTC such as 2030-01-31 12:00:00".to_owned())
}
