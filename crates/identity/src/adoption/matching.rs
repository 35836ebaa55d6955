//! Which entry an old user may be, judged without regard to the other old users.

use std::collections::{BTreeSet, HashMap};

use super::{Entry, OldUser};
use crate::model::{EntryId, Login};

/// Each number is an index into the entries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Match {
    Address(usize),
    Login(usize),
    /// The same login, and a confirmed address that the entry lacks.
    Namesake(usize),
    Several,
    Nobody,
}

pub(super) struct Index<'a> {
    entries: &'a [Entry],
    by_id: HashMap<&'a EntryId, usize>,
    by_login: HashMap<&'a Login, Vec<usize>>,
    by_address: HashMap<&'a str, BTreeSet<usize>>,
}

impl<'a> Index<'a> {
    pub fn new(entries: &'a [Entry]) -> Self {
        let mut index = Self { entries, by_id: HashMap::new(), by_login: HashMap::new(), by_address: HashMap::new() };
        for (at, entry) in entries.iter().enumerate() {
            index.by_id.extend(entry.account.entry_ref().map(|link| (&link.entry, at)));
            index.by_login.entry(&entry.account.login).or_default().push(at);
            for address in &entry.emails {
                index.by_address.entry(address).or_default().insert(at);
            }
        }
        index
    }

    pub fn with_id(&self, id: &EntryId) -> Option<usize> {
        self.by_id.get(id).copied()
    }

    pub fn has_login(&self, login: &Login) -> bool {
        self.by_login.contains_key(login)
    }

    pub fn find(&self, user: &OldUser) -> Match {
        let holders = || user.emails.iter().filter_map(|address| self.by_address.get(address.as_str()));
        let sole: BTreeSet<usize> = holders().filter(|holders| holders.len() == 1).flatten().copied().collect();
        let same_login = self.by_login.get(&user.login).map_or(&[][..], Vec::as_slice);
        match (&Vec::from_iter(sole)[..], same_login) {
            (&[at], _) => Match::Address(at),
            ([], &[at]) if user.emails.iter().all(|address| self.entries[at].emails.contains(address)) => {
                Match::Login(at)
            }
            ([], _) if holders().next().is_some() => Match::Several,
            ([], &[at]) => Match::Namesake(at),
            ([], []) => Match::Nobody,
            _ => Match::Several,
        }
    }
}
