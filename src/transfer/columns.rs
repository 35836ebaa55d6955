//! The header of a list of people: which column holds what.

use anyhow::{Result, bail, ensure};
use chatauth_identity::passwords::HashSource;

use super::cells::{self, Cell};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
/// Where Rocket.Chat keeps a hash, as mongoexport heads it.
const ROCKET_CHAT: [&str; 2] = ["servicespasswordbcrypt", "servicespasswordargon2"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Column {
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
    /// `login@domain`, from Entra.
    Principal,
    Expires,
    Groups,
    /// Yes or no.
    Disabled,
    Enabled,
    /// `Active` or `Suspended`, from Google.
    Status,
}

impl Column {
    pub fn headed(text: &str) -> Option<Self> {
        // Google adds a remark, as in "First Name [Required]".
        let (text, remark) = text.split_once('[').unwrap_or((text, ""));
        let heading = cells::heading(text);
        if !["", "required", "readonly"].contains(&&*cells::heading(remark)) {
            return None;
        }
        Some(match heading.as_str() {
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
            "userprincipalname" => Self::Principal,
            "expires" | "expiry" | "expirydate" | "enddate" | "lastday" => Self::Expires,
            "group" | "groups" => Self::Groups,
            "deactivated" | "disabled" | "suspended" | "locked" | "blockcredential" => Self::Disabled,
            "enabled" | "accountenabled" | "active" => Self::Enabled,
            "status" if !remark.is_empty() => Self::Status,
            _ => return None,
        })
    }

    pub fn is_secret(self) -> bool {
        matches!(self, Self::Password | Self::PlainPassword | Self::Hash)
    }

    /// Whether a cell of this column says that the person is disabled. `None` if it cannot be read.
    pub fn says_disabled(self, cell: &str) -> Option<bool> {
        match (self, cells::trim(cell).to_lowercase().as_str()) {
            (Self::Disabled, "true" | "t" | "yes" | "1") | (Self::Enabled, "false" | "f" | "no" | "0") => Some(true),
            (Self::Disabled, "false" | "f" | "no" | "0" | "") | (Self::Enabled, "true" | "t" | "yes" | "1") => {
                Some(false)
            }
            (Self::Disabled | Self::Enabled, _) => None,
            (Self::Status, status) => Some(!["active", ""].contains(&status)),
            _ => Some(false),
        }
    }
}

/// The program that wrote the list, where its columns mean something of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Anyone,
    /// It writes `****` for every password.
    Google,
    /// Its logins are Matrix ids, and a password may be empty.
    SynapseAdmin,
}

pub struct Header {
    pub delimiter: char,
    pub headings: Vec<String>,
    pub columns: Vec<Option<Column>>,
    pub origin: Origin,
}

impl Header {
    /// Two known headings make a header, so that one which lacks a needed column can be told so.
    pub fn of(line: &str) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let headings: Vec<_> = cells::split(line, delimiter).ok()?.into_iter().map(|cell| cell.text).collect();
            let columns: Vec<_> = headings.iter().map(|text| Column::headed(text)).collect();
            let mut header = Self { delimiter, headings, columns, origin: Origin::Anyone };
            let has_login = [Column::Login, Column::Principal].iter().any(|column| header.position(*column).is_some());
            if header.headed("emailaddressrequired").is_some() {
                header.origin = Origin::Google;
            } else if let Some(id) =
                header.headed("id").filter(|_| !has_login && header.headed("displayname").is_some())
                && (header.headed("deactivated").is_some() || header.position(Column::Mail).is_none())
            {
                (header.columns[id], header.origin) = (Some(Column::Login), Origin::SynapseAdmin);
            }
            (header.columns.iter().flatten().count() >= 2).then_some(header)
        })
    }

    /// The system that made the hashes, if it is `named` or shows.
    pub fn find_source(&mut self, named: Option<HashSource>) -> Option<HashSource> {
        let is_rocket_chat = ROCKET_CHAT.iter().any(|heading| self.headed(heading).is_some());
        // Synapse's table has the user ID under "name".
        if named == Some(HashSource::Synapse)
            && let (None, Some(name)) = (self.position(Column::Login), self.position(Column::Name))
        {
            self.columns[name] = Some(Column::Login);
        }
        named.or(is_rocket_chat.then_some(HashSource::RocketChat))
    }

    pub fn check(&self, line: u32) -> Result<()> {
        ensure!(self.login_column().is_some(), "line {line}: no column is headed login or username");
        // A heading that is only misspelt must not cost everyone their password.
        let may_be_password = |(heading, column): (&String, &Option<Column>)| {
            column.is_none() && ["pas", "pw", "hash", "kennw"].iter().any(|part| cells::heading(heading).contains(part))
        };
        let is_doubtful =
            self.position(Column::Principal).is_none() && self.headings.iter().zip(&self.columns).any(may_be_password);
        ensure!(self.has_secrets() || !is_doubtful, "line {line}: no column is headed password or hash");
        for (index, column) in self.columns.iter().enumerate().filter(|(_, column)| **column != Some(Column::Disabled))
        {
            if let Some(first) = column.and_then(|column| self.position(column)).filter(|first| *first < index) {
                bail!("line {line}: columns {} and {} mean the same; rename or remove one", first + 1, index + 1);
            }
        }
        Ok(())
    }

    pub fn has_secrets(&self) -> bool {
        self.columns.iter().flatten().any(|column| column.is_secret())
    }

    /// Someone who has a password knows their login, so that is not made up from their mail address.
    pub fn login_column(&self) -> Option<Column> {
        let mail = (!self.has_secrets() || self.origin == Origin::Google).then_some(Column::Mail);
        [Column::Login, Column::Principal].into_iter().chain(mail).find(|column| self.position(*column).is_some())
    }

    pub fn position(&self, column: Column) -> Option<usize> {
        self.columns.iter().position(|found| *found == Some(column))
    }

    fn headed(&self, heading: &str) -> Option<usize> {
        self.headings.iter().position(|text| cells::heading(text) == heading)
    }

    pub fn text<'a>(&self, cells: &'a [Cell], column: Column) -> Option<&'a str> {
        Some(cells::trim(&cells.get(self.position(column)?)?.text)).filter(|text| !text.is_empty())
    }

    /// Refuses a row whose cells may have slipped. With `is_unfinished`, the file ends in it.
    pub fn check_width(&self, cells: &[Cell], is_unfinished: bool) -> Result<(), String> {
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
        Ok(())
    }
}
