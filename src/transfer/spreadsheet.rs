//! A spreadsheet's CSV of login, password or hash, name and mail.

use anyhow::{Result, bail, ensure};
use chatauth_identity::model::{Level, NamingRule};
use chatauth_identity::passwords::{HashSource, PasswordHash};
use chatauth_identity::transfer::{Item, Newcomer, NewcomerSecret};

use super::cells::{self, BadQuote, Cell};
use super::{Content, Lines, PREAMBLE, Reader, Row, secret};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
/// A quoted cell may hold line breaks, but one that goes on for longer was never closed.
const MOST_LINES_IN_A_ROW: usize = 100;
/// Where Rocket.Chat keeps a hash, as mongoexport heads it.
const ROCKET_CHAT: [&str; 2] = ["servicespasswordbcrypt", "servicespasswordargon2"];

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
            heading if ROCKET_CHAT.contains(&heading) => Self::Hash,
            "name" | "fullname" | "displayname" | "realname" | "cn" => Self::Name,
            "firstname" | "givenname" => Self::FirstName,
            "lastname" | "surname" | "familyname" => Self::LastName,
            "mail" | "email" | "mailaddress" | "emailaddress" | "emails0address" => Self::Mail,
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
    source: Option<HashSource>,
    hashes_among_passwords: u64,
    has_bare_bcrypt: bool,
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
            let sheet =
                Self { delimiter, headings, columns, source: None, hashes_among_passwords: 0, has_bare_bcrypt: false };
            (sheet.columns.iter().flatten().count() >= 2).then_some(sheet)
        })
    }

    pub fn open(lines: &mut Lines, source: Option<HashSource>) -> Result<Self> {
        let mut above: Vec<(u32, String)> = Vec::new();
        while above.len() < PREAMBLE
            && let Some(line) = lines.next_filled()?
        {
            let Some(mut sheet) = Self::headed(&line) else {
                above.push((lines.number, line));
                continue;
            };
            sheet.set_source(source);
            sheet.check_header(lines.number)?;
            if let Some((number, _)) = above.iter().find(|(_, line)| sheet.could_be_user(line)) {
                bail!("line {number} looks like a user, but the header is below it, on line {}", lines.number);
            }
            return Ok(sheet);
        }
        bail!("found no header; a CSV file starts with a row such as login,password,name,mail")
    }

    fn set_source(&mut self, named: Option<HashSource>) {
        let is_rocket_chat = self.headings.iter().any(|heading| ROCKET_CHAT.contains(&&*cells::heading(heading)));
        self.source = named.or(is_rocket_chat.then_some(HashSource::RocketChat));
        // Synapse's table has the user ID under "name".
        if self.source == Some(HashSource::Synapse)
            && let (None, Some(name)) = (self.position(Column::Login), self.position(Column::Name))
        {
            self.columns[name] = Some(Column::Login);
        }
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
        let login = self.text(cells, Column::Login).ok_or("the login is empty")?;
        let user_id = login.strip_prefix('@').filter(|_| self.source == Some(HashSource::Synapse));
        let login = user_id.and_then(|id| id.split_once(':')).map_or(login, |(name, _)| name).to_owned();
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
        match (column, secret::hash(trimmed)) {
            (Column::Hash, None) => return Err(secret::complaint(trimmed)),
            (Column::Hash | Column::Password, Some(hash)) => {
                self.hashes_among_passwords += u64::from(column == Column::Password);
                return self.marked(hash).map(NewcomerSecret::Hash);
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
            && let Some(doubt) = doubt(text, cell.is_quoted, heading)
        {
            return Err(format!("the password {doubt}; if it is right as it is, head its column \"plain password\""));
        }
        Ok(NewcomerSecret::Password(text.to_owned()))
    }

    fn marked(&mut self, hash: PasswordHash) -> Result<PasswordHash, String> {
        let Some(source) = self.source else {
            self.has_bare_bcrypt = self.has_bare_bcrypt || hash.scheme().starts_with("bcrypt");
            return Ok(hash);
        };
        hash.made_by(source).ok_or_else(|| "the system in --hashes-from makes no hash of this kind".to_owned())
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
                Ok(cells)
                    if cells
                        .iter()
                        .map(|cell| Column::headed(&cell.text))
                        .eq(self.headings.iter().map(|text| Column::headed(text))) =>
                {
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
            .chain((hashes > 0).then(|| format!("hashes in the password column, read as such: {hashes}")))
            .chain(self.has_bare_bcrypt.then(|| {
                "bcrypt hashes from Rocket.Chat, or from a Synapse with a pepper, match only with --hashes-from"
                    .to_owned()
            }))
            .collect()
    }
}

/// Why this cell may not be the password that its owner types.
fn doubt(text: &str, is_quoted: bool, heading: &str) -> Option<&'static str> {
    let is_number = |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_digit() || ".,".contains(c));
    let lower = text.to_lowercase();
    if secret::is_mask(text) {
        Some("looks like a mask in place of the password")
    } else if !is_quoted && cells::trim(text) != text {
        Some("begins or ends with a space, and is not in double quotes")
    } else if secret::looks_like_hash(text) {
        Some("looks like a hash that is damaged, or of a kind that chatauth cannot check")
    } else if cells::heading(heading) == "userpassword" && secret::is_encoded_text(text) {
        Some("looks like base64, as LDIF has it")
    } else if lower.split_once("e+").is_some_and(|(digits, power)| is_number(digits) && is_number(power)) {
        Some("looks like a number that a spreadsheet has rounded")
    } else if text.starts_with("=\"") || ["#NAME?", "#VALUE!", "#DIV/0!", "#ERROR!", "#REF!", "#N/A"].contains(&text) {
        Some("looks like a spreadsheet's formula or error")
    } else {
        None
    }
}
