//! What the directories last showed, kept up to date by their reports. A run that lists nobody works from this.

use std::collections::HashSet;
use std::rc::Rc;
use std::time::Instant;

use chatauth_identity::directory::{GroupMembers, Name};
use chatauth_identity::model::AccountId;
use chatauth_identity::time::Timestamp;

use super::EntryState;
use crate::report::Problem;

/// A listing that was whole.
#[derive(Clone)]
pub(crate) struct Listed {
    pub at: Instant,
    pub users: usize,
    pub problems: Rc<[Problem]>,
    pub members: GroupMembers,
}

/// There is one for each directory user's account, so it is small.
#[derive(Clone)]
pub(super) struct Row {
    pub account: AccountId,
    /// A fingerprint of the entry's id, since an account can be given another entry.
    pub entry: u64,
    pub state: EntryState,
}

pub(crate) struct LastListing {
    /// One for each directory.
    pub directories: Vec<Option<Listed>>,
    /// In the order of their accounts.
    rows: Vec<Row>,
    /// How many people the guard's percentage is taken of.
    pub population: usize,
    /// No account's start or end date comes before this.
    next_date: Option<Timestamp>,
}

impl LastListing {
    pub fn new(directories: usize) -> Self {
        Self { directories: vec![None; directories], rows: Vec::new(), population: 0, next_date: None }
    }

    pub(super) fn row(&self, account: AccountId) -> Option<&Row> {
        self.rows.binary_search_by_key(&account, |row| row.account).ok().map(|at| &self.rows[at])
    }

    /// `rows` are in the order of their accounts. Unless `are_all`, the other accounts keep theirs.
    pub(super) fn update(&mut self, rows: Vec<Row>, are_all: bool) {
        let dates = rows.iter().filter_map(|row| row.state.next_date());
        self.next_date = dates.chain(self.next_date.filter(|_| !are_all)).min();
        if are_all {
            self.rows = rows;
            return self.rows.shrink_to_fit();
        }
        for row in rows {
            match self.rows.binary_search_by_key(&row.account, |row| row.account) {
                Ok(at) => self.rows[at] = row,
                Err(at) => self.rows.insert(at, row),
            }
        }
    }

    pub fn named(&self, names: &HashSet<Name>) -> Vec<AccountId> {
        let is_named = |row: &&Row| row.state.names().iter().any(|name| names.contains(name));
        self.rows.iter().take_while(|_| !names.is_empty()).filter(is_named).map(|row| row.account).collect()
    }

    /// The accounts whose start or end date has come. No report tells of that.
    pub fn take_due(&mut self, now: Timestamp) -> Vec<AccountId> {
        if self.next_date.is_none_or(|date| now < date) {
            return Vec::new();
        }
        let dated = || self.rows.iter().filter_map(|row| Some((row.account, row.state.next_date()?)));
        let due = dated().filter(|(_, date)| *date <= now).map(|(account, _)| account).collect();
        self.next_date = dated().map(|(_, date)| date).filter(|date| now < *date).min();
        due
    }
}
