//! Remembers that a directory was seen to hold a local account's login. Otherwise an outage of that directory
//! would hand the name back to the local password.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Admission;
use crate::Unavailable;
use crate::model::Account;
use crate::storage::tickets::{Content, Held};
use crate::store::StoreError;

#[derive(Serialize, Deserialize)]
struct ConflictSeen {}

impl Content for ConflictSeen {
    const KIND: &str = "namesake";
}

impl Admission {
    /// Records what all directories have just said of the login of `holder`, if that is a local account.
    pub(crate) async fn note_conflict(&self, holder: Option<&Account>, is_held: bool) -> Result<(), Unavailable> {
        let Some(name) = self.conflict_ticket(holder) else { return Ok(()) };
        let held: Held<ConflictSeen> = self.tickets.ticket(&name).await?;
        let change = match (held.content.is_some(), is_held) {
            (false, true) => self.tickets.new_ticket(&name, &ConflictSeen {}, Duration::MAX)?,
            (true, false) => held.removal(),
            _ => return Ok(()),
        };
        match self.db.commit(vec![change]).await {
            Err(StoreError::Unavailable(cause)) => Err(cause),
            // A racing login may have recorded it first.
            _ => Ok(()),
        }
    }

    pub(crate) async fn has_conflict(&self, holder: Option<&Account>) -> Result<bool, Unavailable> {
        let Some(name) = self.conflict_ticket(holder) else { return Ok(false) };
        Ok(self.tickets.ticket::<ConflictSeen>(&name).await?.content.is_some())
    }

    fn conflict_ticket(&self, holder: Option<&Account>) -> Option<String> {
        let local = holder.filter(|holder| holder.entry_ref().is_none() && !self.directories.is_empty())?;
        Some(format!("{} {}", local.id, local.login))
    }
}
