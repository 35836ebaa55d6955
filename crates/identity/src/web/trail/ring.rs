//! Each lane is a ring of numbered records: the commit that adds entries removes as many of the oldest.

use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{AuditEntry, AuditTrail, Lane};
use crate::Unavailable;
use crate::storage::records::Record;

pub(super) const LARGEST_APPEND: usize = 250;
const READ_AT_ONCE: usize = 250;

/// A lane holds the numbers from `oldest` up to `next`.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Ends {
    oldest: u64,
    next: u64,
}

impl Record for Ends {
    const KIND: &str = "web.audit_lane";
    const EXPORTED: bool = false;
}

/// The newest sorts first.
fn key(lane: Lane, number: u64) -> String {
    format!("{}/{:016x}", lane.name(), !number)
}

/// For each lane, the number below which a listing goes on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AuditCursor([u64; Lane::ALL.len()]);

impl AuditCursor {
    /// Anything else starts at the newest.
    pub fn parse(text: &str) -> Self {
        let mut numbers = text.split('-');
        Self(Lane::ALL.map(|_| numbers.next().and_then(|number| number.parse().ok()).unwrap_or(u64::MAX)))
    }
}

impl fmt::Display for AuditCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|number| if number == u64::MAX { String::new() } else { number.to_string() }).join("-"))
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub struct AuditPage {
    /// The newest first.
    pub entries: Vec<AuditEntry>,
    pub older: Option<AuditCursor>,
}

impl AuditTrail {
    pub(super) async fn append(&self, lane: Lane, entries: &[AuditEntry]) -> Result<(), Unavailable> {
        let records = &self.records;
        let plan = || async {
            let stored = records.get::<Ends>(lane.name()).await?;
            let (mut ends, mut changes) = (stored.value.unwrap_or_default(), Vec::new());
            for entry in entries {
                changes.push(records.put(&key(lane, ends.next), entry)?);
                ends.next += 1;
            }
            // After the bound was lowered, the ring shrinks over several commits.
            for number in (ends.oldest..ends.next.saturating_sub(self.capacity)).take(4 * LARGEST_APPEND) {
                changes.push(records.delete::<AuditEntry>(&key(lane, number))?);
                ends.oldest += 1;
            }
            // First, so that replicas which race wait for each other here, before they hold any other row.
            changes.insert(0, records.replace(&stored, &ends)?);
            Ok((changes, ()))
        };
        records.commit_planned(plan).await
    }

    /// Up to `limit` of the entries that `is_wanted`, from `cursor` back.
    pub async fn list(
        &self,
        mut cursor: AuditCursor,
        limit: usize,
        is_wanted: impl Fn(&AuditEntry) -> bool,
    ) -> Result<AuditPage, Unavailable> {
        // A store that cannot be written can still show what it has.
        let _ = self.save_with(false).await;
        let mut lanes = Vec::new();
        for lane in Lane::ALL {
            lanes.push(self.newest(lane, cursor.0[lane as usize], limit + 1, &is_wanted).await?);
        }
        let mut entries = Vec::new();
        loop {
            let heads = lanes.iter().enumerate().filter_map(|(place, lane)| Some((lane.front()?.1.at, place)));
            let Some((_, place)) = heads.max() else { return Ok(AuditPage { entries, older: None }) };
            if entries.len() == limit {
                return Ok(AuditPage { entries, older: Some(cursor) });
            }
            if let Some((number, entry)) = lanes[place].pop_front() {
                cursor.0[place] = number;
                entries.push(entry);
            }
        }
    }

    /// At least `enough` wanted entries with their numbers, if the lane has so many below `before`.
    async fn newest(
        &self,
        lane: Lane,
        mut before: u64,
        enough: usize,
        is_wanted: &impl Fn(&AuditEntry) -> bool,
    ) -> Result<VecDeque<(u64, AuditEntry)>, Unavailable> {
        let (prefix, mut found) = (format!("{}/", lane.name()), VecDeque::new());
        loop {
            let page = self.records.list::<AuditEntry>(&prefix, Some(&key(lane, before)), READ_AT_ONCE).await?;
            let is_last = page.len() < READ_AT_ONCE;
            for stored in page {
                before = !u64::from_str_radix(&stored.key[prefix.len()..], 16).map_err(Unavailable::new)?;
                found.extend(stored.value.filter(is_wanted).map(|entry| (before, entry)));
            }
            if is_last || found.len() >= enough {
                return Ok(found);
            }
            // The embedded store never makes us wait.
            tokio::task::yield_now().await;
        }
    }
}
