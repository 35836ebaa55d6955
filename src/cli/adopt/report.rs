//! What becomes of each old user, for a person to check.

use std::collections::BTreeMap;

use anyhow::Result;
use chatauth_endpoints::access_report::csv_row;
use chatauth_identity::adoption::{Entry, Move, Outcome, Row};
use serde::Serialize;

use super::pairs::{self, Names};
use crate::cli::output::{Output, table};
use crate::config::Config;

#[derive(Serialize)]
pub struct Report {
    dry_run: bool,
    counts: BTreeMap<Outcome, usize>,
    users: Vec<Line>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Line {
    result: Outcome,
    old_user: String,
    old_login: String,
    old_address: String,
    old_name: String,
    entry_name: String,
    entry_address: String,
    /// The entry that they get, or may be.
    entry: String,
    /// The entry that they get.
    adopt_as: String,
    reason: String,
}

const HEADER: &str = "result,old_user,old_login,old_address,old_name,entry_name,entry_address,entry,adopt_as,reason";

/// In the table, and in the summary of a dry run and of a real one.
fn words(outcome: Outcome) -> [&'static str; 3] {
    match outcome {
        Outcome::Wait => ["wait", "Wait for your decision", "Left as they are, until you decide"],
        Outcome::Suspend => ["suspend", "Would be suspended", "Suspended"],
        Outcome::Keep => ["keep", "Would be kept", "Kept"],
        Outcome::Adopt => ["adopt", "Would be adopted", "Adopted"],
        Outcome::Done => ["done", "Done earlier", "Done earlier"],
        Outcome::Gone => ["gone", "Gone", "Gone"],
    }
}

impl Report {
    pub fn new(planned: &Move, rows: &[Row], dry_run: bool, mut notes: Vec<String>, config: &Config) -> Self {
        let (names, mut counts, mut users) = (Names::of_entries(&planned.entries), BTreeMap::new(), Vec::new());
        for (user, row) in planned.users.iter().zip(rows) {
            *counts.entry(row.outcome).or_default() += 1;
            let entry = row.entry.map(|entry| &planned.entries[entry]);
            let of_entry = |text: &dyn Fn(&Entry) -> String| entry.map(text).unwrap_or_default();
            let entry_key = of_entry(&|entry| names.name_of(entry));
            users.push(Line {
                result: row.outcome,
                old_user: pairs::name_of(user),
                old_login: user.login.to_string(),
                old_address: user.emails.join(" "),
                old_name: user.name.clone().unwrap_or_default(),
                entry_name: of_entry(&|entry| entry.account.name.clone().unwrap_or_default()),
                entry_address: of_entry(&|entry| entry.emails.join(" ")),
                adopt_as: if row.outcome == Outcome::Adopt { entry_key.clone() } else { String::new() },
                entry: entry_key,
                reason: row.reason.clone(),
            });
        }
        users.sort_by(|one, other| (one.result, &one.old_login).cmp(&(other.result, &other.old_login)));
        let lacks_users = config.sync.as_ref().is_some_and(|sync| sync.tinode.is_some() && !sync.create_users);
        if counts.contains_key(&Outcome::Wait) {
            let advice =
                "to decide, save the table with --dry-run --csv, fill in adopt_as, and give it back with --pairs";
            notes.push(advice.to_owned());
        } else if !dry_run && lacks_users {
            notes
                .push("nobody waits now, so you can set sync.create_users to true, and run chatauth reload".to_owned());
        }
        Self { dry_run, counts, users, notes }
    }

    pub fn print(&self, output: Output, as_csv: bool) -> Result<()> {
        if as_csv {
            let rows = self.users.iter().map(|line| format!("\n{}", csv_row(&line.cells())));
            output.print(self, &format!("{HEADER}{}", rows.collect::<String>()))?;
            eprintln!("{}", self.summary());
            return Ok(());
        }
        let is_shown = |line: &&Line| match line.result {
            Outcome::Done => false,
            result => self.dry_run || result < Outcome::Adopt,
        };
        let rows = self.users.iter().filter(is_shown).map(|line| {
            let [result, _, login, _, old_name, entry_name, _, entry, _, reason] = line.cells();
            [result, login, old_name, entry_name, entry, reason]
        });
        let rows: Vec<_> = rows.collect();
        let titles = ["RESULT", "OLD LOGIN", "OLD NAME", "ENTRY'S NAME", "ENTRY", "REASON"];
        let table = if rows.is_empty() { String::new() } else { table(titles, rows) + "\n\n" };
        output.print(self, &(table + &self.summary()))
    }

    fn summary(&self) -> String {
        let count = |(outcome, count): (&Outcome, &usize)| {
            format!("{}: {count}.", words(*outcome)[2 - usize::from(self.dry_run)])
        };
        let mut lines = Vec::from_iter(self.dry_run.then(|| "Dry run: nothing was changed.".to_owned()));
        lines.extend(self.counts.iter().map(count));
        lines.extend(self.users.is_empty().then(|| "There is nobody to adopt.".to_owned()));
        lines.extend(self.notes.iter().map(|note| format!("Note: {note}.")));
        lines.join("\n")
    }
}

impl Line {
    /// In the order of [`HEADER`].
    fn cells(&self) -> [String; 10] {
        let Self {
            old_user, old_login, old_address, old_name, entry_name, entry_address, entry, adopt_as, reason, ..
        } = self;
        let result = &words(self.result)[0].to_owned();
        [result, old_user, old_login, old_address, old_name, entry_name, entry_address, entry, adopt_as, reason]
            .map(String::clone)
    }
}
