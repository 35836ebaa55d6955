//! `--pairs`: the table of a dry run as the operator has edited it, or just two columns.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use chatauth_identity::adoption::{Entry, Move, OldUser};
use chatauth_identity::model::{AccountKey, Login};
use encoding_rs::Encoding;

use crate::cli::problems::read_file;
use crate::transfer::cells::{self, Cell};

/// What a cell can name, each with the indexes of all that have this name.
pub struct Names(HashMap<String, Vec<usize>>);

impl Names {
    fn of(names: impl Iterator<Item = Vec<String>>) -> Self {
        let mut all = HashMap::<_, Vec<usize>>::new();
        for (index, names) in names.enumerate() {
            for holders in names {
                let holders = all.entry(holders).or_default();
                holders.extend((holders.last() != Some(&index)).then_some(index));
            }
        }
        Self(all)
    }

    pub fn of_entries(entries: &[Entry]) -> Self {
        let names = |Entry { account, emails, .. }: &Entry| {
            let keys = account.keys().into_iter().map(|key| key.to_string());
            keys.chain(emails.iter().cloned()).collect()
        };
        Self::of(entries.iter().map(names))
    }

    fn find(&self, text: &str, what: &str) -> Result<usize, String> {
        let holders = self.0.get(text).or_else(|| self.0.get(Login::parse(text)?.as_str()));
        match holders.map(Vec::as_slice) {
            Some(&[one]) => Ok(one),
            Some(_) => Err(format!("{text:?} is more than one {what}; name it as the dry run does")),
            None => Err(format!("there is no {what} {text:?}")),
        }
    }

    /// A name for this entry that no other has.
    pub fn name_of(&self, entry: &Entry) -> String {
        let (login, link) = (entry.account.login.to_string(), entry.account.entry_ref());
        let link = link.filter(|_| self.find(&login, "").is_err());
        link.map_or(login, |link| AccountKey::Entry(link.entry.clone()).to_string())
    }
}

/// A name for this old user that no other has.
pub fn name_of(user: &OldUser) -> String {
    let id = || user.account.as_ref().map(|account| AccountKey::Id(account.id).to_string());
    user.uid.map(|uid| format!("usr{uid}")).or_else(id).unwrap_or_default()
}

/// The places of the columns.
struct Columns {
    user: usize,
    entry: usize,
    result: Option<usize>,
}

pub fn read(path: &Path, encoding: Option<&'static Encoding>, planned: &Move) -> Result<HashMap<usize, Option<usize>>> {
    let users = Names::of(planned.users.iter().map(|user| vec![name_of(user), user.login.to_string()]));
    let entries = Names::of_entries(&planned.entries);
    read_file(path, encoding, |lines, problems| {
        let Some(first) = lines.next_filled()? else { bail!("the file is empty") };
        let split = |delimiter| cells::split(&first, delimiter).unwrap_or_default();
        let delimiter = ['\t', ';', ','].into_iter().max_by_key(|delimiter| split(*delimiter).len()).unwrap_or(',');
        let top = split(delimiter);
        let place = |name| top.iter().position(|cell| cells::heading(&cell.text) == name);
        let columns = if let (Some(user), Some(entry)) = (place("olduser").or(place("oldlogin")), place("adoptas")) {
            Columns { user, entry, result: place("result") }
        } else {
            ensure!(top.len() == 2, "line {}: the columns old_user and adopt_as are needed", lines.number);
            // Any header will do for two columns.
            if users.find(text(&top, 0), "").is_ok() || entries.find(text(&top, 1), "").is_ok() {
                lines.put_back(first);
            }
            Columns { user: 0, entry: 1, result: None }
        };
        let (mut pairs, mut user_lines, mut entry_lines) = (HashMap::new(), HashMap::new(), HashMap::new());
        while let Some((line, cells)) = cells::next_row(lines, delimiter)? {
            let pair = || {
                let cells = cells.map_err(|error| error.to_string())?;
                if cells.len() > top.len() {
                    return Err(format!("the row has {} cells under {} headings", cells.len(), top.len()));
                }
                let entry = Some(text(&cells, columns.entry)).filter(|entry| !entry.is_empty());
                // An entry that was taken out rules any out. A cell that was always empty says nothing.
                if entry.is_none() && columns.result.is_some_and(|result| text(&cells, result) != "adopt") {
                    return Ok(None);
                }
                let user = users.find(text(&cells, columns.user), "old user")?;
                let entry = entry.map(|entry| entries.find(entry, "directory entry")).transpose()?;
                match (user_lines.insert(user, line), entry.and_then(|entry| entry_lines.insert(entry, line))) {
                    (Some(first), _) => Err(format!("line {first} has the same old user")),
                    (_, Some(first)) => Err(format!("line {first} has the same entry, which can get only one user")),
                    (None, None) => Ok(Some((user, entry))),
                }
            };
            pairs.extend(problems.take(line, pair()).flatten());
        }
        Ok(pairs)
    })
}

/// Without the apostrophe that keeps a spreadsheet from taking it for a formula.
fn text(cells: &[Cell], place: usize) -> &str {
    cells.get(place).map_or("", |cell| cells::trim(&cell.text).trim_start_matches('\''))
}
