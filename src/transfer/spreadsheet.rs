//! A spreadsheet's CSV of login, password or hash, name and mail.

use anyhow::{Result, bail, ensure};
use chatauth_identity::model::{Level, NamingRule};
use chatauth_identity::passwords::PasswordHash;
use chatauth_identity::transfer::{Item, Newcomer, NewcomerSecret};

use super::cells::{self, BadQuote, Cell};
use super::{Content, Lines, PREAMBLE, Reader, Row};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
/// A quoted cell may hold line breaks, but one that goes on for longer was never closed.
const MOST_LINES_IN_A_ROW: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Column {
    Login,
    /// A password, or what is plainly a hash.
    Password,
    /// A password, whatever it looks like.
    PlainPassword,
    Hash,
    Name,
    FirstName,
    LastName,
    Mail,
}

impl Column {
    fn headed(text: &str) -> Option<Self> {
        Some(match cells::heading(text).as_str() {
            "login" | "loginname" | "logon" | "logonname" | "user" | "username" | "userlogin" | "account"
            | "accountname" | "samaccountname" => Self::Login,
            "password" | "pass" | "passwd" | "pw" | "pwd" | "passphrase" | "initialpassword" | "userpassword"
            | "passwordorhash" | "secret" => Self::Password,
            "plainpassword" | "plaintextpassword" => Self::PlainPassword,
            "hash" | "passwordhash" | "hashedpassword" | "passhash" | "pwhash" | "bcrypt" => Self::Hash,
            "name" | "fullname" | "displayname" | "realname" | "cn" => Self::Name,
            "firstname" | "givenname" => Self::FirstName,
            "lastname" | "surname" | "familyname" => Self::LastName,
            "mail" | "email" | "mailaddress" | "emailaddress" => Self::Mail,
            _ => return None,
        })
    }

    fn is_secret(self) -> bool {
        matches!(self, Self::Password | Self::PlainPassword | Self::Hash)
    }
}

pub struct Sheet {
    delimiter: char,
    headings: Vec<String>,
    columns: Vec<Option<Column>>,
    hashes_among_passwords: u64,
}

pub fn recognises(line: &str) -> bool {
    Sheet::headed(line).is_some()
}

impl Sheet {
    /// Two known headings make a header, so that one which lacks a needed column can be told so.
    fn headed(line: &str) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let headings: Vec<_> = cells::split(line, delimiter).ok()?.into_iter().map(|cell| cell.text).collect();
            let columns: Vec<_> = headings.iter().map(|text| Column::headed(text)).collect();
            let sheet = Self { delimiter, headings, columns, hashes_among_passwords: 0 };
            (sheet.columns.iter().flatten().count() >= 2).then_some(sheet)
        })
    }

    pub fn open(lines: &mut Lines) -> Result<Self> {
        let mut above: Vec<(u32, String)> = Vec::new();
        while above.len() < PREAMBLE
            && let Some(line) = lines.next_filled()?
        {
            let Some(sheet) = Self::headed(&line) else {
                above.push((lines.number, line));
                continue;
            };
            sheet.check_header(lines.number)?;
            if let Some((number, _)) = above.iter().find(|(_, line)| sheet.could_be_user(line)) {
                bail!("line {number} looks like a user, but the header is below it, on line {}", lines.number);
            }
            return Ok(sheet);
        }
        bail!("found no header; a CSV file starts with a row such as login,password,name,mail")
    }

    fn check_header(&self, line: u32) -> Result<()> {
        ensure!(self.position(Column::Login).is_some(), "line {line}: no column is headed login or username");
        ensure!(
            self.columns.iter().flatten().any(|column| column.is_secret()),
            "line {line}: no column is headed password or hash"
        );
        for (index, column) in self.columns.iter().enumerate() {
            if let Some(first) = column.and_then(|column| self.position(column)).filter(|first| *first < index) {
                bail!("line {line}: columns {} and {} mean the same; rename or remove one", first + 1, index + 1);
            }
        }
        Ok(())
    }

    fn position(&self, column: Column) -> Option<usize> {
        self.columns.iter().position(|found| *found == Some(column))
    }

    fn text<'a>(&self, cells: &'a [Cell], column: Column) -> Option<&'a str> {
        Some(cells::trim(&cells.get(self.position(column)?)?.text)).filter(|text| !text.is_empty())
    }

    fn secrets<'a>(&self, cells: &'a [Cell]) -> Vec<(Column, &'a Cell)> {
        let known = self.columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, cell)));
        known.filter(|(column, cell)| column.is_secret() && !cells::trim(&cell.text).is_empty()).collect()
    }

    fn could_be_user(&self, line: &str) -> bool {
        cells::split(line, self.delimiter).is_ok_and(|cells| {
            self.text(&cells, Column::Login).is_some_and(|login| NamingRule::OPERATOR.apply(login).is_ok())
                && !self.secrets(&cells).is_empty()
        })
    }

    fn read(&mut self, cells: &[Cell], is_unfinished: bool) -> Result<Item, String> {
        let (found, width) = (cells.len(), self.columns.len());
        // Where a heading is blank, the header was only padded to the width of a longer row.
        let named = self.headings.iter().rposition(|heading| !heading.trim().is_empty()).map_or(0, |last| last + 1);
        if found > width || cells.iter().skip(named).any(|cell| !cell.text.trim().is_empty()) {
            return Err(format!(
                "the row has {found} cells under {named} headings; put a cell that holds {:?} in double quotes",
                self.delimiter
            ));
        }
        if found < named && is_unfinished {
            return Err(format!("the file ends after {found} of this row's {named} cells; was it cut short?"));
        }
        // Some programs drop empty cells at a row's end. But one left out before the password would put another in its place.
        let mut columns =
            self.columns.iter().take_while(|column| !matches!(column, Some(Column::Password | Column::Hash)));
        if found < named && columns.any(|column| *column != Some(Column::Login)) {
            return Err(format!(
                "the row has {found} cells under {named} headings; keep a {:?} for each empty cell",
                self.delimiter
            ));
        }
        let login = self.text(cells, Column::Login).ok_or("the login is empty")?.to_owned();
        let secret = match self.secrets(cells)[..] {
            [] => return Err("there is neither a password nor a hash".to_owned()),
            [(column, cell)] => self.secret(column, cell)?,
            _ => return Err("there is more than one password or hash; leave one".to_owned()),
        };
        let parts: Vec<_> =
            [Column::FirstName, Column::LastName].into_iter().filter_map(|part| self.text(cells, part)).collect();
        let name = self.text(cells, Column::Name).map(str::to_owned);
        let name = name.or_else(|| (!parts.is_empty()).then(|| parts.join(" ")));
        let name = name.map(|name| name.replace('\u{a0}', " "));
        let email = self.text(cells, Column::Mail).map(str::to_owned);
        let newcomer = Newcomer { login, secret, uid: None, level: Level::Auth, name, email, expires_at: None };
        Ok(Item::Newcomer(Box::new(newcomer)))
    }

    fn secret(&mut self, column: Column, cell: &Cell) -> Result<NewcomerSecret, String> {
        let trimmed = cells::trim(&cell.text);
        match (column, PasswordHash::parse(trimmed)) {
            (Column::Hash, hash) => return hash.map(NewcomerSecret::Hash).map_err(|error| error.to_string()),
            (Column::Password, Ok(hash)) => {
                self.hashes_among_passwords += 1;
                return Ok(NewcomerSecret::Hash(hash));
            }
            _ => {}
        }
        // A header such as "login, password" shows that the space after a delimiter is only layout.
        let heading = self.position(column).map_or("", |position| &self.headings[position]);
        let padding = &heading[..heading.len() - heading.trim_start().len()];
        let text = cell.text.strip_prefix(padding).filter(|_| !cell.is_quoted).unwrap_or(&cell.text);
        if text.contains(|c: char| c.is_control() || c == '\u{fffd}') {
            return Err("the password holds a tab, a line break or a damaged character".to_owned());
        }
        if column == Column::Password
            && let Some(doubt) = doubt(text, cell.is_quoted)
        {
            return Err(format!("the password {doubt}; if it is right as it is, head its column \"plain password\""));
        }
        Ok(NewcomerSecret::Password(text.to_owned()))
    }
}

impl Reader for Sheet {
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>> {
        while let Some(mut row) = lines.next_filled()? {
            let line = lines.number;
            let mut cells = cells::split(&row, self.delimiter);
            for _ in 1..MOST_LINES_IN_A_ROW {
                let Err(BadQuote::Open) = cells else { break };
                let Some(more) = lines.next()? else { break };
                row = format!("{row}\n{more}");
                cells = cells::split(&row, self.delimiter);
            }
            let content = match cells {
                Err(error) => Content::Bad(error.to_string()),
                Ok(cells) if cells.iter().all(|cell| cells::trim(&cell.text).is_empty()) => continue,
                // Lists that were joined repeat their header, which is no user called "login".
                Ok(cells) if cells.iter().map(|cell| Column::headed(&cell.text)).eq(self.columns.iter().copied()) => {
                    continue;
                }
                Ok(cells)
                    if cells.iter().filter_map(|cell| Column::headed(&cell.text)).count()
                        >= self.columns.iter().flatten().count() =>
                {
                    bail!("line {line} is a second header, with other columns; import each list by itself")
                }
                Ok(cells) => self.read(&cells, lines.is_unfinished).into(),
            };
            return Ok(Some(Row { line, content }));
        }
        Ok(None)
    }

    fn notes(&self) -> Vec<String> {
        let unknown = self.headings.iter().zip(&self.columns).filter(|(_, column)| column.is_none());
        let unknown = unknown.map(|(heading, _)| heading.trim()).filter(|heading| !heading.is_empty());
        let hashes = self.hashes_among_passwords;
        unknown
            .map(|heading| format!("the column {heading:?} is ignored"))
            .chain(
                (hashes > 0).then(|| format!("bcrypt or Argon2 hashes in the password column, read as such: {hashes}")),
            )
            .collect()
    }
}

/// Why this cell may not be the password that its owner types.
fn doubt(text: &str, is_quoted: bool) -> Option<&'static str> {
    const HASHES: &[&str] = &[
        "$1$", "$2$", "$2a$", "$2b$", "$2x$", "$2y$", "$5$", "$6$", "$7$", "$y$", "$P$", "$H$", "$apr1$", "$argon2",
        "$scrypt$", "$pbkdf2", "pbkdf2_", "pbkdf2:", "scrypt:", "{SHA", "{SSHA", "{MD5}", "{SMD5}", "{CRYPT}",
        "{ARGON2}", "{PBKDF2", "{bcrypt}",
    ];
    let is_number = |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_digit() || ".,".contains(c));
    // A shadow file marks a locked hash with "!".
    let lower = text.trim_start_matches('!').to_lowercase();
    let is_salted = ["md5$", "sha1$", "sha256$", "sha512$", "bcrypt$", "bcrypt_", "argon2$"]
        .iter()
        .any(|prefix| lower.starts_with(prefix));
    let is_mysql =
        text.len() == 41 && text.strip_prefix('*').is_some_and(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()));
    if text.chars().all(|c| "*•●".contains(c)) {
        Some("looks like a mask in place of the password")
    } else if !is_quoted && cells::trim(text) != text {
        Some("begins or ends with a space, and is not in double quotes")
    } else if is_salted
        || is_mysql
        || HASHES.iter().any(|prefix| {
            text.starts_with(prefix)
                || (prefix.len() > 3 && lower.starts_with(&prefix.to_lowercase()))
                || text.strip_prefix('!').is_some_and(|locked| locked.starts_with(prefix))
        })
    {
        Some("looks like a hash that is damaged, or neither bcrypt nor Argon2")
    } else if lower.split_once("e+").is_some_and(|(digits, power)| is_number(digits) && is_number(power)) {
        Some("looks like a number that a spreadsheet has rounded")
    } else if text.starts_with("=\"") || ["#NAME?", "#VALUE!", "#DIV/0!", "#ERROR!", "#REF!", "#N/A"].contains(&text) {
        Some("looks like a spreadsheet's formula or error")
    } else {
        None
    }
}

#[cfg(test)]
mod doubts {
    use super::doubt;

    #[test]
    fn masks_and_foreign_hashes_do_not_become_passwords() {
        let mysql = format!("*{}", "2A".repeat(20));
        for text in ["********", "{ssha}abc", "!$6$salt$x", "sha256$salt$x", "bcrypt$$2b$x", "1.23457e+11", &mysql] {
            assert!(doubt(text, false).is_some(), "{text}");
        }
        for text in ["!secret", "pa$$word", "*star*"] {
            assert_eq!(doubt(text, false), None);
        }
    }
}
