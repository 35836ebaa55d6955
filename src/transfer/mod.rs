//! The files that `import` reads. Each format turns lines into the core's items, in constant memory.
//! No message quotes a row: any cell of a broken one may be a password.

pub mod cells;
mod columns;
mod input;
mod jsonl;
pub mod ldif;
mod secret;
mod spreadsheet;
mod sql_table;
pub mod tinode;
mod uid_key;

use anyhow::{Result, bail, ensure};
use chatauth_identity::passwords::HashSource;
use chatauth_identity::transfer::{ImportItem, Item};
use clap::ValueEnum;
use encoding_rs::Encoding;
use serde::Serialize;

pub use input::{Input, Lines};
pub use spreadsheet::Sheet;
pub use sql_table::{Shape, SqlRow, SqlTable};
pub use uid_key::UidKey;

/// How many lines that are not blank may come before a table's header or first row.
const PREAMBLE: usize = 20;
const PASSWORDLESS: &str = "people without a password, who can log in once `account invite` has given them a link";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// What `chatauth export` writes
    #[value(alias = "jsonl")]
    Export,
    /// Tinode's auth table, as psql or mysql prints it
    Tinode,
    /// A spreadsheet of login, password or hash, name and mail
    Csv,
    /// A directory's entries, as slapcat or ldapsearch writes them
    Ldif,
}

/// What the operator must tell us, because a file does not show it.
#[derive(Default)]
pub struct Hints {
    pub uid_key: Option<UidKey>,
    pub hashes_from: Option<HashSource>,
    pub login_attribute: Option<String>,
}

pub struct Row {
    pub line: u32,
    pub content: Content,
}

pub enum Content {
    Item(ImportItem),
    Bad(String),
    /// Sound, and nothing that we keep.
    Skipped,
}

impl From<Result<Item, String>> for Content {
    fn from(read: Result<Item, String>) -> Self {
        read.map_or_else(Self::Bad, |item| Self::Item(item.into()))
    }
}

pub trait Reader {
    /// The next row. An error means that the file as a whole cannot be trusted.
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>>;

    /// What the operator should know of how the rows so far were read.
    fn notes(&self) -> Vec<String>;
}

/// For `--encoding`.
pub fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("expected a name such as windows-1252 or shift_jis")
}

impl Format {
    pub fn detect(input: &Input) -> Result<Self> {
        if ldif::recognises(&mut input.lines()?)? {
            return Ok(Self::Ldif);
        }
        let mut lines = input.lines()?;
        for index in 0..PREAMBLE {
            match lines.next_filled()? {
                None if index == 0 => bail!("the file is empty"),
                None => break,
                Some(line) if index == 0 && line.trim_start().starts_with(['{', '[']) && line.contains('"') => {
                    return Ok(Self::Export);
                }
                Some(line) if tinode::AUTH.recognises(&line) => return Ok(Self::Tinode),
                Some(line) if columns::Header::of(&line).is_some() => return Ok(Self::Csv),
                Some(_) => {}
            }
        }
        bail!(
            "this is neither an export, nor Tinode's auth table, nor LDIF, nor a CSV file with a header row; a CSV \
             file starts with a row such as login,password,name,mail"
        )
    }

    /// Reads what comes before the first row.
    pub fn open(self, lines: &mut Lines, hints: &Hints) -> Result<Box<dyn Reader>> {
        for (is_given, format, what) in [
            (hints.uid_key.is_some(), Self::Tinode, "a uid key is for Tinode's auth table"),
            (hints.hashes_from.is_some(), Self::Csv, "--hashes-from is for a CSV file"),
            (hints.login_attribute.is_some(), Self::Ldif, "--login-attribute is for an LDIF file"),
        ] {
            ensure!(!is_given || self == format, "{what}, and this is not one");
        }
        Ok(match (self, hints.uid_key) {
            (Self::Export, _) => Box::new(jsonl::Records::open(lines)?),
            (Self::Csv, _) => Box::new(Sheet::open(lines, hints.hashes_from)?),
            (Self::Ldif, _) => Box::new(ldif::People::new(hints.login_attribute.as_deref())),
            (Self::Tinode, Some(key)) => Box::new(tinode::Users::open(lines, key)?),
            (Self::Tinode, None) => bail!(
                "Tinode's table holds its users' ids encrypted; pass store_config.uid_key from tinode.conf with \
                 --uid-key or --uid-key-file"
            ),
        })
    }
}
