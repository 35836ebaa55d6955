//! Tinode's `auth` and `credentials` tables.

use anyhow::Result;
use chatauth_identity::model::{Level, Login, Uid};
use chatauth_identity::time::Timestamp;
use chatauth_identity::transfer::{Item, Newcomer, NewcomerSecret};

use super::sql_table::{Shape, SqlRow, SqlTable, is_null};
use super::{Content, Lines, Reader, Row, UidKey, secret};

pub const AUTH: Shape = Shape {
    name: "auth",
    columns: &["id", "uname", "userid", "scheme", "authlvl", "secret", "expires"],
    needed: &["uname", "userid", "secret"],
    weighty: &["authlvl", "expires"],
    is_row: |cells| matches!(cells, [.., uname, _, scheme, _, _, _] if uname.strip_prefix(scheme).is_some_and(|rest| rest.starts_with(':'))),
    marks: &["basic:", "$2"],
};

pub const CREDENTIALS: Shape = Shape {
    name: "credentials",
    columns: &[
        "id",
        "createdat",
        "updatedat",
        "deletedat",
        "method",
        "value",
        "synthetic",
        "userid",
        "resp",
        "done",
        "retries",
    ],
    needed: &["method", "value", "userid", "done"],
    weighty: &["deletedat"],
    is_row: |cells| matches!(cells, [_, _, _, _, method, value, synthetic, _, _, _, _] if synthetic.ends_with(&format!("{method}:{value}"))),
    marks: &["email:", "tel:"],
};

/// `None` for a row of another scheme than `basic`.
pub fn user(row: &SqlRow<'_>, key: UidKey) -> Result<Option<Newcomer>, String> {
    let cell = |column| row.cell(column);
    let (scheme, login) = cell("uname")
        .and_then(|uname| uname.split_once(':'))
        .filter(|(scheme, _)| cell("scheme").is_none_or(|stated| stated == *scheme))
        .ok_or("uname must be the scheme, a colon and the login")?;
    if scheme != "basic" {
        return Ok(None);
    }
    let uid = uid(row, key)?;
    let level = match cell("authlvl") {
        Some("10") => Level::Anon,
        Some("20") | None => Level::Auth,
        Some("30") => Level::Root,
        Some(_) => return Err("authlvl is not 10, 20 or 30".to_owned()),
    };
    let secret = cell("secret").unwrap_or_default();
    let secret = NewcomerSecret::Hash(secret::hash(secret).ok_or_else(|| secret::complaint(secret))?);
    let expires_at = expiry(cell("expires").unwrap_or_default())?;
    Ok(Some(Newcomer { login: login.to_owned(), secret, uid: Some(uid), level, name: None, email: None, expires_at }))
}

/// `None` unless the row is a mail address that its user has confirmed, and still has.
pub fn confirmed_address(row: &SqlRow<'_>, key: UidKey) -> Result<Option<(Uid, String)>, String> {
    let is_confirmed = match row.cell("done").unwrap_or_default().to_lowercase().as_str() {
        "t" | "true" | "1" => true,
        "f" | "false" | "0" => false,
        _ => return Err("done is neither true nor false".to_owned()),
    };
    let counts = is_confirmed && row.cell("method") == Some("email") && row.cell("deletedat").is_none_or(is_null);
    let address = (uid(row, key)?, row.cell("value").unwrap_or_default().to_lowercase());
    Ok(counts.then_some(address))
}

fn uid(row: &SqlRow<'_>, key: UidKey) -> Result<Uid, &'static str> {
    (row.cell("userid").and_then(|number| key.uid(number.parse().ok()?)))
        .ok_or("userid is not a whole number; use the file as the database printed it, not from a spreadsheet")
}

/// A wrong key makes uids that look as good as the right ones, so the operator is shown one.
pub fn example(login: &Login, uid: Uid) -> String {
    format!("{login} has the user ID usr{uid}; if Tinode shows another, the uid key is wrong")
}

/// The `auth` table, for an import.
pub struct Users {
    table: SqlTable,
    key: UidKey,
    example: Option<String>,
}

impl Users {
    pub fn open(lines: &mut Lines, key: UidKey) -> Result<Self> {
        Ok(Self { table: SqlTable::open(lines, &AUTH)?, key, example: None })
    }
}

impl Reader for Users {
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>> {
        let Some(row) = self.table.next(lines)? else { return Ok(None) };
        let content = match row.and_then(|row| user(&row, self.key)) {
            Ok(Some(user)) => {
                self.example = self.example.take().or_else(|| Some(example(&Login::parse(&user.login)?, user.uid?)));
                Content::Item(Item::Newcomer(Box::new(user)).into())
            }
            Ok(None) => Content::Skipped,
            Err(complaint) => Content::Bad(complaint),
        };
        Ok(Some(Row { line: lines.number, content }))
    }

    fn notes(&self) -> Vec<String> {
        let gaps = [("authlvl", "everyone gets the level auth"), ("expires", "nobody expires")];
        let gaps = gaps.into_iter().filter(|(column, _)| !self.table.has_column(column));
        gaps.map(|(column, effect)| format!("there is no column {column}, so {effect}"))
            .chain(self.example.clone())
            .collect()
    }
}

/// Tinode writes UTC, into a column with no zone.
fn expiry(cell: &str) -> Result<Option<Timestamp>, String> {
    let is_zero = cell.starts_with("0000-00-00") || cell.starts_with("0001-01-01");
    if is_zero || is_null(cell) {
        return Ok(None);
    }
    let time = ["Z", "+00", "+00:00"].iter().find_map(|zone| cell.strip_suffix(zone)).unwrap_or(cell);
    serde_json::from_value(format!("{}Z", time.replacen(' ', "T", 1)).into())
        .map_err(|_| "expires is not a time in UTC such as 2030-01-31 12:00:00".to_owned())
}
