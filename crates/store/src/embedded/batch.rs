//! Turns changes into writes, keeping the indexes in step with the records.

use std::collections::BTreeMap;

use chatauth_model::keys::Digest;
use chatauth_model::time::Timestamp;
use chatauth_model::{Account, AccountId, Consumer, ConsumerName, Token, Unavailable};
use serde::de::DeserializeOwned;

use super::layout::{self, Table, decode, encode};
use crate::{Change, Expected, Index, RecordChange, RecordRow, StoreError, Ticket};

/// A key's new value, or `None` to remove it.
pub type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// Writes that are not yet applied. Reading through a batch shows them.
pub struct Batch<'a> {
    db: &'a sled::Db,
    writes: Writes,
}

impl<'a> Batch<'a> {
    pub fn new(db: &'a sled::Db) -> Self {
        Self { db, writes: Writes::new() }
    }

    pub fn into_writes(self) -> Writes {
        self.writes
    }

    pub fn apply(&mut self, change: Change) -> Result<(), StoreError> {
        match change {
            Change::PutAccount(account) => self.put_account(*account)?,
            Change::DeleteAccount(id, revision) => {
                self.remove_account(id, revision)?;
                for pointer in self.keys_under(&layout::owner_prefix(id))? {
                    if self.contains(&pointer)? {
                        self.remove_record(layout::follow_to_record(&pointer), Expected::Anything)?;
                    }
                }
            }
            Change::PutConsumer(consumer) => self.put_consumer(*consumer)?,
            Change::DeleteConsumer(name, revision) => self.remove_consumer(&name, revision)?,
            Change::PutToken(token) => self.put_token(&token)?,
            Change::UpdateToken(token) if self.contains(&Table::Tokens.key(&[&token.digest.0]))? => {
                self.put_token(&token)?;
            }
            Change::UpdateToken(_) => return Err(StoreError::Stale),
            Change::DeleteToken(digest) => self.remove_token(Table::Tokens.key(&[&digest.0]))?,
            Change::PutTicket(ticket) => self.put_ticket(ticket)?,
            Change::DeleteTicket(digest, revision) => self.remove_ticket(&digest, revision)?,
            Change::RevokeTokens(holder) => {
                for pointer in self.keys_under(&layout::holder_prefix(&holder))? {
                    self.remove_token(layout::follow(&pointer, Table::Tokens))?;
                }
            }
            Change::ClaimKey(fingerprint) => {
                if self.contains(layout::KEY_FINGERPRINT)? {
                    return Err(StoreError::Stale);
                }
                self.writes.insert(layout::KEY_FINGERPRINT.to_vec(), Some(encode(&fingerprint)?));
            }
        }
        Ok(())
    }

    pub fn apply_to_record(&mut self, change: RecordChange) -> Result<(), StoreError> {
        match change {
            RecordChange::Put(row, expected) => {
                if let Some(owner) = row.owner
                    && !self.contains(&layout::account(owner))?
                {
                    return Err(StoreError::Stale);
                }
                let key = layout::record(&row.kind, &row.key);
                self.remove_record(key.clone(), expected)?;
                self.writes.extend(layout::record_pointers(&row).map(|pointer| (pointer, Some(Vec::new()))));
                self.writes.insert(key, Some(encode(&row)?));
                Ok(())
            }
            RecordChange::Delete { kind, key, revision } => {
                self.remove_record(layout::record(kind, &key), revision.map_or(Expected::Anything, Expected::Revision))
            }
        }
    }

    pub fn sweep_records(&mut self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        let expired = self.expired(Table::RecordsByExpiry, before, limit)?;
        for pointer in &expired {
            self.remove_record(layout::follow_to_record(pointer), Expected::Anything)?;
            self.writes.insert(pointer.to_vec(), None);
        }
        Ok(expired.len())
    }

    fn remove_record(&mut self, key: Vec<u8>, expected: Expected) -> Result<(), StoreError> {
        let stored: Option<RecordRow> = self.read(&key)?;
        if !expected.is_met_by(stored.as_ref()) {
            return Err(StoreError::Stale);
        }
        if let Some(stored) = stored {
            self.writes.extend(layout::record_pointers(&stored).chain([key]).map(|key| (key, None)));
        }
        Ok(())
    }

    pub fn sweep_tokens(&mut self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        let expired = self.expired(Table::TokensByExpiry, before, limit)?;
        for pointer in &expired {
            self.remove_token(layout::follow(pointer, Table::Tokens))?;
            self.writes.insert(pointer.to_vec(), None);
        }
        Ok(expired.len())
    }

    pub fn sweep_tickets(&mut self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        let expired = self.expired(Table::TicketsByExpiry, before, limit)?;
        for pointer in &expired {
            self.writes.extend([(layout::follow(pointer, Table::Tickets), None), (pointer.to_vec(), None)]);
        }
        Ok(expired.len())
    }

    fn expired(&self, by_expiry: Table, before: Timestamp, limit: usize) -> sled::Result<Vec<sled::IVec>> {
        self.db.range(by_expiry.key(&[])..layout::expiry_prefix(by_expiry, before)).keys().take(limit).collect()
    }

    fn put_ticket(&mut self, mut ticket: Ticket) -> Result<(), StoreError> {
        match self.remove_ticket(&ticket.digest, ticket.revision) {
            Err(StoreError::Stale) if ticket.revision == 0 => return Err(StoreError::Taken(Index::Ticket)),
            removed => removed?,
        }
        ticket.revision += 1;
        self.writes.insert(layout::ticket_pointer(&ticket), Some(Vec::new()));
        self.writes.insert(Table::Tickets.key(&[&ticket.digest.0]), Some(encode(&ticket)?));
        Ok(())
    }

    fn remove_ticket(&mut self, digest: &Digest, revision: u64) -> Result<(), StoreError> {
        let key = Table::Tickets.key(&[&digest.0]);
        let stored = self.read_at(&key, revision, |ticket: &Ticket| ticket.revision)?;
        self.writes.extend(stored.map(|stored| (layout::ticket_pointer(&stored), None)));
        self.writes.insert(key, None);
        Ok(())
    }

    /// The record under `key`, provided that it still has this revision.
    fn read_at<T: DeserializeOwned>(
        &self,
        key: &[u8],
        revision: u64,
        revision_of: fn(&T) -> u64,
    ) -> Result<Option<T>, StoreError> {
        let stored = self.read(key)?;
        if stored.as_ref().map_or(0, revision_of) == revision { Ok(stored) } else { Err(StoreError::Stale) }
    }

    fn put_account(&mut self, mut account: Account) -> Result<(), StoreError> {
        self.remove_account(account.id, account.revision)?;
        for key in account.keys() {
            let index = layout::index(&key);
            if self.contains(&index)? {
                return Err(StoreError::Taken(key.index()));
            }
            self.writes.insert(index, Some(account.id.0.as_bytes().to_vec()));
        }
        account.revision += 1;
        self.writes.insert(layout::account(account.id), Some(encode(&account)?));
        Ok(())
    }

    fn remove_account(&mut self, id: AccountId, revision: u64) -> Result<(), StoreError> {
        let stored = self.read_at(&layout::account(id), revision, |account: &Account| account.revision)?;
        for key in stored.iter().flat_map(Account::keys) {
            self.writes.insert(layout::index(&key), None);
        }
        self.writes.insert(layout::account(id), None);
        Ok(())
    }

    fn put_consumer(&mut self, mut consumer: Consumer) -> Result<(), StoreError> {
        self.remove_consumer(&consumer.name, consumer.revision)?;
        let index = layout::consumer_key(&consumer.key);
        if self.contains(&index)? {
            return Err(StoreError::Taken(Index::ConsumerKey));
        }
        self.writes.insert(index, Some(consumer.name.as_str().into()));
        consumer.revision += 1;
        self.writes.insert(layout::consumer(&consumer.name), Some(encode(&consumer)?));
        Ok(())
    }

    fn remove_consumer(&mut self, name: &ConsumerName, revision: u64) -> Result<(), StoreError> {
        let stored = self.read_at(&layout::consumer(name), revision, |consumer: &Consumer| consumer.revision)?;
        self.writes.extend(stored.map(|stored| (layout::consumer_key(&stored.key), None)));
        self.writes.insert(layout::consumer(name), None);
        Ok(())
    }

    fn put_token(&mut self, token: &Token) -> Result<(), Unavailable> {
        let key = Table::Tokens.key(&[&token.digest.0]);
        self.remove_token(key.clone())?;
        self.writes.extend(layout::token_pointers(token).map(|pointer| (pointer, Some(Vec::new()))));
        self.writes.insert(key, Some(encode(token)?));
        Ok(())
    }

    fn remove_token(&mut self, key: Vec<u8>) -> Result<(), Unavailable> {
        if let Some(token) = self.read::<Token>(&key)? {
            self.writes.extend(layout::token_pointers(&token).map(|pointer| (pointer, None)));
            self.writes.insert(key, None);
        }
        Ok(())
    }

    fn read<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>, Unavailable> {
        match self.writes.get(key) {
            Some(pending) => pending.as_deref().map(decode).transpose(),
            None => self.db.get(key)?.as_deref().map(decode).transpose(),
        }
    }

    fn contains(&self, key: &[u8]) -> Result<bool, Unavailable> {
        match self.writes.get(key) {
            Some(pending) => Ok(pending.is_some()),
            None => Ok(self.db.contains_key(key)?),
        }
    }

    /// Stored and pending keys with this prefix. It may list a key twice, or one that is being removed.
    fn keys_under(&self, prefix: &[u8]) -> Result<Vec<Vec<u8>>, Unavailable> {
        let stored = self.db.scan_prefix(prefix).keys().map(|key| Ok(key?.to_vec()));
        let pending =
            self.writes.range(prefix.to_vec()..).map(|(key, _)| key).take_while(|key| key.starts_with(prefix));
        stored.chain(pending.cloned().map(Ok)).collect()
    }
}
