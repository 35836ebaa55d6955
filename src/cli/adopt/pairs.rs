//! `--pairs`: the table of a dry run as the operator has edited it, or just two columns.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use chatauth_identity::adoption::{Entry, Move, OldUser};
use chatauth_identity::model::{AccountKey, Login};
use encoding_rs::Encoding;

use crate::cli::problems::read_file;
use crate::transfer::Lines;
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
    /// In a saved table: what the dry run showed as the result, and as the entry.
    shown: Option<(usize, usize)>,
}

/// The first row with two cells, after any title. Gives its delimiter, and its cells up to the last that is filled.
fn first_row(lines: &mut Lines, users: &Names) -> Result<(String, char, Vec<Cell>)> {
    loop {
        let Some(line) = lines.next_filled()? else { bail!("no row has an old user and an entry") };
        let split = |delimiter| cells::split(&line, delimiter).unwrap_or_default();
        let delimiter = ['\t', ';', ','].into_iter().max_by_key(|delimiter| split(*delimiter).len()).unwrap_or(',');
        let top = filled(split(delimiter));
        if top.len() >= 2 || users.find(text(&top, 0), "").is_ok() {
            return Ok((line, delimiter, top));
        }
    }
}

fn filled(mut cells: Vec<Cell>) -> Vec<Cell> {
    while cells.pop_if(|cell| cells::trim(&cell.text).is_empty()).is_some() {}
    cells
}

/// Adds to `notes` what it leaves out.
pub fn read(
    path: &Path,
    encoding: Option<&'static Encoding>,
    planned: &Move,
    notes: &mut Vec<String>,
) -> Result<HashMap<usize, Option<usize>>> {
    let users = Names::of(planned.users.iter().map(|user| vec![name_of(user), user.login.to_string()]));
    let entries = Names::of_entries(&planned.entries);
    read_file(path, encoding, |lines, problems| {
        let (first, delimiter, top) = first_row(lines, &users)?;
        let place = |name| top.iter().position(|cell| cells::heading(&cell.text) == name);
        let columns = if let (Some(user), Some(entry)) = (place("olduser").or(place("oldlogin")), place("adoptas")) {
            Columns { user, entry, shown: place("result").zip(place("entry")) }
        } else {
            ensure!(top.len() <= 2, "line {}: the columns old_user and adopt_as are needed", lines.number);
            // Any header will do for two columns.
            if users.find(text(&top, 0), "").is_ok() || entries.find(text(&top, 1), "").is_ok() {
                lines.put_back(first);
            } else {
                notes.push(format!("line {} of --pairs names nobody, and was taken for a header", lines.number));
            }
            Columns { user: 0, entry: 1, shown: None }
        };
        let (mut pairs, mut user_lines, mut entry_lines) = (HashMap::new(), HashMap::new(), HashMap::new());
        while let Some((line, cells)) = cells::next_row(lines, delimiter)? {
            let pair = || {
                let cells = filled(cells.map_err(|error| error.to_string())?);
                if cells.len() > top.len().max(2) {
                    return Err(format!("the row has {} cells under {} headings", cells.len(), top.len()));
                }
                let entry = Some(text(&cells, columns.entry)).filter(|entry| !entry.is_empty());
                let shown = columns.shown.map(|(result, entry)| (text(&cells, result), text(&cells, entry)));
                // An entry that was taken out rules any out. A cell that was always empty says nothing.
                if entry.is_none() && shown.is_some_and(|(result, _)| result != "adopt") {
                    return Ok(None);
                }
                let user = users.find(text(&cells, columns.user), "old user")?;
                let is_holder = |name: &str| {
                    let holder = planned.users[user].account.as_ref().and_then(|account| account.entry.as_ref());
                    let named = entries.find(name, "").ok().and_then(|at| planned.entries[at].account.entry_ref());
                    named.zip(holder).is_some_and(|(named, holder)| named.entry == holder.entry)
                };
                // In a file from before the adoption, the login may be someone else's by now.
                let is_correction = shown.is_some_and(|(result, shown)| result == "done" && is_holder(shown));
                if planned.users[user].is_adopted() && !is_correction {
                    let note = format!(
                        "line {line} of --pairs was left out, since {} was adopted earlier; see \"Correcting an \
                         adoption\" in docs/moving-in.md",
                        planned.users[user].login
                    );
                    notes.extend((!entry.is_some_and(is_holder)).then_some(note));
                    return Ok(None);
                }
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
