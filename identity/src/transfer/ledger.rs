//! The rules of an import that span its batches.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::{Item, Record, Verdict};
use crate::keys::Digest;
use crate::model::{AccountKey, Login};
use crate::store::Index;

/// What the check pass has seen so far.
#[derive(Default)]
pub struct Ledger {
    /// The line of each unique value, by 96 bits of its hash: a million accounts must fit in memory.
    lines: BTreeMap<[u8; 12], u32>,
    is_repeat: bool,
}

impl Ledger {
    /// Refuses an item that shares a unique value with an earlier one.
    pub fn enter(&mut self, line: u32, item: &Item) -> Result<(), String> {
        let mut outcome = Ok(());
        for (what, value) in unique_values(item) {
            let mut short = [0; 12];
            short.copy_from_slice(&Digest::of(&[what.as_bytes(), b"\0", &value].concat()).0[..12]);
            match self.lines.entry(short) {
                Entry::Vacant(entry) => drop(entry.insert(line)),
                Entry::Occupied(first) => {
                    outcome = outcome.and(Err(format!("line {} has the same {what}", first.get())));
                }
            }
        }
        outcome
    }

    pub fn checked(&mut self, verdict: &Verdict) {
        self.is_repeat |= *verdict == Verdict::Present;
    }

    /// Whether the apply pass must leave tokens out. Once a store holds part of a file, a token that
    /// it lacks may have been revoked there.
    pub fn withholds_tokens(&self) -> bool {
        self.is_repeat
    }
}

fn unique_values(item: &Item) -> Vec<(String, Vec<u8>)> {
    let of_account = |key: AccountKey| (key.index().to_string(), key.to_string().into_bytes());
    match item {
        Item::Newcomer(newcomer) => {
            let login = Login::parse(&newcomer.login).map(AccountKey::Login);
            login.into_iter().chain(newcomer.uid.map(AccountKey::Uid)).map(of_account).collect()
        }
        Item::Record(Record::Account(account)) => {
            account.outline().keys().into_iter().chain([AccountKey::Id(account.id)]).map(of_account).collect()
        }
        Item::Record(Record::Consumer(consumer)) => vec![
            ("consumer name".to_owned(), consumer.name.as_str().into()),
            (Index::ConsumerKey.to_string(), consumer.key.as_str().into()),
        ],
        Item::Record(Record::Token(token)) => vec![("token".to_owned(), token.sha256.0.into())],
    }
}
