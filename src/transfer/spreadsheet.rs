//! A spreadsheet's CSV of people: login, password or hash, name and mail.

use anyhow::{Result, bail};
use chatauth_identity::model::NamingRule;
use chatauth_identity::passwords::{HashSource, PasswordHash};
use chatauth_identity::time::Timestamp;
use chatauth_identity::transfer::{NewcomerSecret, Passwordless};

use super::cells::{self, Cell};
use super::columns::{Column, Header, Origin};
use super::{Content, Lines, PASSWORDLESS, PREAMBLE, Reader, Row, secret};

pub struct Sheet {
    header: Header,
    source: Option<HashSource>,
    hashes_among_passwords: u64,
    has_bare_bcrypt: bool,
    passwordless: u64,
    suspended: u64,
}

/// One row.
pub struct Listed {
    pub person: Passwordless,
    pub secret: Option<NewcomerSecret>,
    /// As typed.
    pub groups: String,
}

impl Sheet {
    pub fn open(lines: &mut Lines, source: Option<HashSource>) -> Result<Self> {
        let mut above: Vec<(u32, String)> = Vec::new();
        while above.len() < PREAMBLE
            && let Some(line) = lines.next_filled()?
        {
            let Some(mut header) = Header::of(&line) else {
                above.push((lines.number, line));
                continue;
            };
            let source = header.find_source(source);
            header.check(lines.number)?;
            let sheet = Self {
                header,
                source,
                hashes_among_passwords: 0,
                has_bare_bcrypt: false,
                passwordless: 0,
                suspended: 0,
            };
            if let Some((number, _)) = above.iter().find(|(_, line)| sheet.could_be_user(line)) {
                bail!("line {number} looks like a user, but the header is below it, on line {}", lines.number);
            }
            return Ok(sheet);
        }
        bail!("found no header; a CSV file starts with a row such as login,password,name,mail")
    }

    fn secrets<'a>(&self, cells: &'a [Cell]) -> Vec<(Column, &'a Cell)> {
        let known = self.header.columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, cell)));
        let is_empty =
            |text| cells::trim(text).is_empty() || (self.header.origin == Origin::Google && secret::is_mask(text));
        known.filter(|(column, cell)| column.is_secret() && !is_empty(&cell.text)).collect()
    }

    fn login<'a>(&self, cells: &'a [Cell]) -> Option<&'a str> {
        let column = self.header.login_column()?;
        let text = self.header.text(cells, column)?;
        let is_matrix = self.source == Some(HashSource::Synapse) || self.header.origin == Origin::SynapseAdmin;
        let parts = match column {
            Column::Login => text.strip_prefix('@').filter(|_| is_matrix).and_then(|id| id.split_once(':')),
            _ => text.rsplit_once('@'),
        };
        Some(parts.map_or(text, |(name, _)| name))
    }

    fn could_be_user(&self, line: &str) -> bool {
        cells::split(line, self.header.delimiter).is_ok_and(|cells| {
            let has_more = self.header.text(&cells, Column::Mail).is_some_and(|mail| mail.contains('@'));
            self.login(&cells).is_some_and(|login| NamingRule::OPERATOR.apply(login).is_ok())
                && (!self.secrets(&cells).is_empty() || (has_more && !self.header.has_secrets()))
        })
    }

    fn read(&mut self, cells: &[Cell], is_unfinished: bool) -> Result<Listed, String> {
        self.header.check_width(cells, is_unfinished)?;
        let login = self.login(cells).ok_or("the login is empty")?.to_owned();
        let mut suspended = false;
        for ((column, heading), cell) in self.header.columns.iter().zip(&self.header.headings).zip(cells) {
            let says = column.map_or(Some(false), |column| column.says_disabled(&cell.text));
            suspended |=
                says.ok_or_else(|| format!("the cell under {:?} is neither true nor false", heading.trim()))?;
        }
        let secret = match self.secrets(cells)[..] {
            [] if !self.header.has_secrets() || self.header.origin != Origin::Anyone => None,
            [] => return Err("there is neither a password nor a hash".to_owned()),
            [(column, cell)] => Some(self.secret(column, cell)?),
            _ => return Err("there is more than one password or hash; leave one".to_owned()),
        };
        let text = |column| self.header.text(cells, column);
        let parts: Vec<_> = [Column::FirstName, Column::LastName].into_iter().filter_map(text).collect();
        let name = text(Column::Name).map(str::to_owned).or_else(|| (!parts.is_empty()).then(|| parts.join(" ")));
        let name = name.map(|name| name.replace('\u{a0}', " "));
        let expires_at =
            text(Column::Expires).map_or(Ok(None), Timestamp::parse_end).map_err(|rule| rule.to_string())?;
        let person = Passwordless { login, name, email: text(Column::Mail).map(str::to_owned), expires_at, suspended };
        Ok(Listed { person, secret, groups: text(Column::Groups).unwrap_or_default().to_owned() })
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
        let heading = self.header.position(column).map_or("", |position| &self.header.headings[position]);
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

    /// The next row with its line, or what is wrong with it.
    pub fn next_person(&mut self, lines: &mut Lines) -> Result<Option<(u32, Result<Listed, String>)>> {
        while let Some((line, cells)) = cells::next_row(lines, self.header.delimiter)? {
            let cells = match cells {
                Ok(cells) => cells,
                Err(error) => return Ok(Some((line, Err(error.to_string())))),
            };
            let headed = || cells.iter().map(|cell| Column::headed(&cell.text));
            // Lists that were joined repeat their header, which is no user called "login".
            if headed().eq(self.header.headings.iter().map(|text| Column::headed(text))) {
                continue;
            }
            if headed().flatten().count() >= self.header.columns.iter().flatten().count() {
                bail!("line {line} is a second header, with other columns; import each list by itself");
            }
            return Ok(Some((line, self.read(&cells, lines.is_unfinished))));
        }
        Ok(None)
    }

    /// The headings of the columns that were not read.
    pub fn ignored(&self, reads_groups: bool) -> impl Iterator<Item = &str> {
        let is_ignored =
            move |column: Option<Column>| column.is_none_or(|column| column == Column::Groups && !reads_groups);
        let ignored =
            self.header.headings.iter().zip(&self.header.columns).filter(move |(_, column)| is_ignored(**column));
        ignored.map(|(heading, _)| heading.trim()).filter(|heading| !heading.is_empty())
    }
}

impl Reader for Sheet {
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>> {
        let Some((line, listed)) = self.next_person(lines)? else { return Ok(None) };
        let content = listed.map_or_else(Content::Bad, |Listed { person, secret, .. }| {
            self.passwordless += u64::from(secret.is_none());
            self.suspended += u64::from(person.suspended);
            Content::Item(person.with(secret))
        });
        Ok(Some(Row { line, content }))
    }

    fn notes(&self) -> Vec<String> {
        let counts = [
            (self.hashes_among_passwords, "hashes in the password column, read as such"),
            (self.passwordless, PASSWORDLESS),
            (self.suspended, "disabled people, whose accounts are suspended"),
        ];
        let mails = self.header.login_column() != Some(Column::Login);
        (self.ignored(false).map(|heading| format!("the column {heading:?} is ignored")))
            .chain(mails.then(|| "each login is what stands before the @".to_owned()))
            .chain(counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{what}: {count}")))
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
