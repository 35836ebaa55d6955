//! How many logins each hour had, on all replicas together.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::AuditTrail;
use super::entry::asks_for_code;
use crate::Unavailable;
use crate::storage::records::Record;
use crate::time::Timestamp;

const HOUR_MILLIS: u64 = 3_600_000;
const HOURS: u64 = 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LoginCounts {
    /// When the hour began.
    pub hour: Timestamp,
    pub accepted: u64,
    pub refused: u64,
    pub unavailable: u64,
}

impl Record for LoginCounts {
    const KIND: &str = "web.logins";
    const EXPORTED: bool = false;

    fn expires_at(&self) -> Option<Timestamp> {
        Some(Timestamp::from_millis(self.hour.millis() + HOURS * HOUR_MILLIS))
    }
}

impl LoginCounts {
    fn none(hour: u64) -> Self {
        Self { hour: Timestamp::from_millis(hour * HOUR_MILLIS), accepted: 0, refused: 0, unavailable: 0 }
    }

    fn combined(self, other: Self, by: fn(u64, u64) -> u64) -> Self {
        Self {
            accepted: by(self.accepted, other.accepted),
            refused: by(self.refused, other.refused),
            unavailable: by(self.unavailable, other.unavailable),
            ..self
        }
    }

    pub fn total(&self) -> u64 {
        self.accepted + self.refused + self.unavailable
    }
}

pub(super) fn count(hours: &mut BTreeMap<u64, LoginCounts>, now: Timestamp, outcome: &str, reason: Option<&str>) {
    let hour = now.millis() / HOUR_MILLIS;
    if !hours.contains_key(&hour) {
        hours.retain(|earlier, _| earlier + HOURS > hour);
    }
    let counts = hours.entry(hour).or_insert_with(|| LoginCounts::none(hour));
    match outcome {
        "ok" => counts.accepted += 1,
        "refused" => counts.refused += u64::from(!asks_for_code(reason)),
        _ => counts.unavailable += 1,
    }
}

impl AuditTrail {
    pub(super) async fn save_logins(&self) -> Result<(), Unavailable> {
        let unsaved = self.waiting.lock().logins.clone();
        for (hour, counts) in unsaved.into_iter().filter(|(_, counts)| counts.total() > 0) {
            let plan = || async {
                let stored = self.records.get::<LoginCounts>(&hour.to_string()).await?;
                let sum = stored.value.map_or(counts, |saved| saved.combined(counts, u64::saturating_add));
                Ok::<_, Unavailable>((vec![self.records.replace(&stored, &sum)?], ()))
            };
            self.records.commit_planned(plan).await?;
            self.waiting
                .lock()
                .logins
                .entry(hour)
                .and_modify(|left| *left = left.combined(counts, u64::saturating_sub));
        }
        Ok(())
    }

    /// This hour and the 23 before it, the oldest first. Other replicas' counts are up to a minute old.
    pub async fn logins(&self) -> Result<Vec<LoginCounts>, Unavailable> {
        let _no_save_meanwhile = self.saving.lock().await;
        let mut parts: Vec<LoginCounts> = self.waiting.lock().logins.values().copied().collect();
        self.records.each("", |_, counts| parts.push(counts)).await?;
        let now = self.db.now().millis() / HOUR_MILLIS;
        let sum = |none: LoginCounts| {
            let of_hour = parts.iter().filter(|part| part.hour == none.hour);
            of_hour.fold(none, |sum, part| sum.combined(*part, u64::saturating_add))
        };
        Ok(((now + 1).saturating_sub(HOURS)..=now).map(LoginCounts::none).map(sum).collect())
    }
}
