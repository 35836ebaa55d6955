//! The rules of an import that span its batches.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::{ImportItem, Item, Newcomer, Record, Verdict};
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
        self.enter_values(line, unique_values(item))
    }

    /// The same for any item. A record's owner must have come before it, because it is stored first.
    pub fn enter_any(&mut self, line: u32, item: &ImportItem) -> Result<(), String> {
        let record = match item {
            ImportItem::Item(item) => return self.enter(line, item),
            ImportItem::SuspendedNewcomer(newcomer) => return self.enter_values(line, of_newcomer(newcomer)),
            ImportItem::Passwordless(person) => {
                let login = Login::parse(&person.login).map(AccountKey::Login);
                return self.enter_values(line, login.iter().map(of_account).collect());
            }
            ImportItem::FeatureRecord(record) => record,
        };
        if record.owner.is_some_and(|id| !self.lines.contains_key(&short_hash(&of_account(&AccountKey::Id(id))))) {
            return Err("the record's owner is no account on an earlier line".to_owned());
        }
        self.enter_values(line, vec![("kind and key".to_owned(), format!("{}\0{}", record.kind, record.key).into())])
    }

    fn enter_values(&mut self, line: u32, values: Vec<Unique>) -> Result<(), String> {
        let mut outcome = Ok(());
        for value in values {
            match self.lines.entry(short_hash(&value)) {
                Entry::Vacant(entry) => drop(entry.insert(line)),
                Entry::Occupied(first) => {
                    outcome = outcome.and(Err(format!("line {} has the same {}", first.get(), value.0)));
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

/// What kind of value it is, and the value.
type Unique = (String, Vec<u8>);

fn short_hash((what, value): &Unique) -> [u8; 12] {
    let mut short = [0; 12];
    short.copy_from_slice(&Digest::of(&[what.as_bytes(), b"\0", value].concat()).0[..12]);
    short
}

fn of_account(key: &AccountKey) -> Unique {
    (key.index().to_string(), key.to_string().into_bytes())
}

fn of_newcomer(newcomer: &Newcomer) -> Vec<Unique> {
    let login = Login::parse(&newcomer.login).map(AccountKey::Login);
    login.iter().chain(&newcomer.uid.map(AccountKey::Uid)).map(of_account).collect()
}

fn unique_values(item: &Item) -> Vec<Unique> {
    match item {
        Item::Newcomer(newcomer) => of_newcomer(newcomer),
        Item::Record(Record::Account(account)) => {
            account.outline().keys().iter().chain([&AccountKey::Id(account.id)]).map(of_account).collect()
        }
        Item::Record(Record::Consumer(consumer)) => vec![
            ("consumer name".to_owned(), consumer.name.as_str().into()),
            (Index::ConsumerKey.to_string(), consumer.key.as_str().into()),
        ],
        Item::Record(Record::Token(token)) => vec![("token".to_owned(), token.sha256.0.into())],
    }
}
