//! The keys of the present format. A key's first byte names its table; records are JSON.

use chatauth_model::time::Timestamp;
use chatauth_model::{AccountId, AccountKey, ConsumerName, Holder, Token, Unavailable};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{RecordRow, Ticket};

pub const KEY_FINGERPRINT: &[u8] = b"mkey";
pub const LAST_COMMIT: &[u8] = b"mcommit";
/// The format that the last migration led to. Format 1 has no such key.
pub const FORMAT_REACHED: &[u8] = b"mformat";

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Table {
    /// id → account
    Accounts = b'a',
    /// name → consumer
    Consumers = b'c',
    /// expiry, digest → nothing
    TokensByExpiry = b'e',
    /// holder, NUL, digest → nothing
    TokensByHolder = b'h',
    /// the text of an `AccountKey` → id
    Indexes = b'i',
    /// a consumer's key → its name
    ConsumerKeys = b'k',
    /// account id, a record's name → nothing
    RecordsByOwner = b'o',
    /// digest → ticket
    Tickets = b'p',
    /// expiry, digest → nothing
    TicketsByExpiry = b'q',
    /// a record's name, which is its kind, NUL and its key → record
    Records = b'r',
    /// expiry, a record's name → nothing
    RecordsByExpiry = b's',
    /// digest → token
    Tokens = b't',
}

impl Table {
    pub fn key(self, parts: &[&[u8]]) -> Vec<u8> {
        let mut key = Vec::with_capacity(64);
        key.push(self as u8);
        for part in parts {
            key.extend_from_slice(part);
        }
        key
    }

    pub fn holds(self, key: &[u8]) -> bool {
        key.first() == Some(&(self as u8))
    }

    /// The first key past this table.
    pub fn end(self) -> Vec<u8> {
        vec![self as u8 + 1]
    }
}

pub fn account(id: AccountId) -> Vec<u8> {
    Table::Accounts.key(&[id.0.as_bytes()])
}

pub fn consumer(name: &ConsumerName) -> Vec<u8> {
    Table::Consumers.key(&[name.as_str().as_bytes()])
}

pub fn consumer_key(key: &str) -> Vec<u8> {
    Table::ConsumerKeys.key(&[key.as_bytes()])
}

pub fn index(key: &AccountKey) -> Vec<u8> {
    Table::Indexes.key(&[key.to_string().as_bytes()])
}

pub fn holder_prefix(holder: &Holder) -> Vec<u8> {
    Table::TokensByHolder.key(&[holder.to_string().as_bytes(), b"\0"])
}

pub fn ticket_pointer(ticket: &Ticket) -> Vec<u8> {
    [&expiry_prefix(Table::TicketsByExpiry, ticket.expires_at)[..], &ticket.digest.0].concat()
}

pub fn expiry_prefix(table: Table, time: Timestamp) -> Vec<u8> {
    table.key(&[&time.millis().to_be_bytes()])
}

/// The keys that point at `token`. Each ends in its digest.
pub fn token_pointers(token: &Token) -> [Vec<u8>; 2] {
    [holder_prefix(&token.holder()), expiry_prefix(Table::TokensByExpiry, token.expires_at)]
        .map(|prefix| [&prefix[..], &token.digest.0].concat())
}

/// The key in `table` that a pointer leads to.
pub fn follow(pointer: &[u8], table: Table) -> Vec<u8> {
    table.key(&[&pointer[pointer.len().saturating_sub(32)..]])
}

pub fn record(kind: &str, key: &str) -> Vec<u8> {
    Table::Records.key(&[kind.as_bytes(), b"\0", key.as_bytes()])
}

pub fn owner_prefix(owner: AccountId) -> Vec<u8> {
    Table::RecordsByOwner.key(&[owner.0.as_bytes()])
}

/// The keys that point at `row`. Each ends in its name.
pub fn record_pointers(row: &RecordRow) -> impl Iterator<Item = Vec<u8>> + use<> {
    let key = record(&row.kind, &row.key);
    let by_expiry = row.expires_at.map(|end| expiry_prefix(Table::RecordsByExpiry, end));
    row.owner.map(owner_prefix).into_iter().chain(by_expiry).map(move |prefix| [&prefix[..], &key[1..]].concat())
}

/// The record that a pointer leads to.
pub fn follow_to_record(pointer: &[u8]) -> Vec<u8> {
    let name_at = 1 + if Table::RecordsByOwner.holds(pointer) { size_of::<AccountId>() } else { size_of::<u64>() };
    Table::Records.key(&[pointer.get(name_at..).unwrap_or_default()])
}

pub fn encode(record: &impl Serialize) -> Result<Vec<u8>, Unavailable> {
    serde_json::to_vec(record).map_err(Unavailable::new)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Unavailable> {
    // serde's message could quote a hash.
    serde_json::from_slice(bytes).map_err(|_| Unavailable::new("a record in the embedded store is damaged"))
}
