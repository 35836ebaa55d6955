//! Remembers that a directory was seen to hold a local account's login. Otherwise an outage of that directory
//! would hand the name back to the local password.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Identity;
use super::clients::{Content, Held};
use crate::Unavailable;
use crate::model::Account;
use crate::store::StoreError;

#[derive(Serialize, Deserialize)]
struct NamesakeSeen {}

impl Content for NamesakeSeen {
    const KIND: &str = "namesake";
}

impl Identity {
    /// Records what all directories have just said of the login of `holder`, if that is a local account.
    pub(super) async fn note_namesake(&self, holder: Option<&Account>, is_held: bool) -> Result<(), Unavailable> {
        let Some(name) = self.namesake_ticket(holder) else { return Ok(()) };
        let held: Held<NamesakeSeen> = self.ticket(&name).await?;
        let change = match (held.content.is_some(), is_held) {
            (false, true) => self.new_ticket(&name, &NamesakeSeen {}, Duration::MAX)?,
            (true, false) => held.removal(),
            _ => return Ok(()),
        };
        match self.store.commit(vec![change]).await {
            Err(StoreError::Unavailable(cause)) => Err(cause),
            // A racing login may have recorded it first.
            _ => Ok(()),
        }
    }

    pub(super) async fn has_namesake(&self, holder: Option<&Account>) -> Result<bool, Unavailable> {
        let Some(name) = self.namesake_ticket(holder) else { return Ok(false) };
        Ok(self.ticket::<NamesakeSeen>(&name).await?.content.is_some())
    }

    fn namesake_ticket(&self, holder: Option<&Account>) -> Option<String> {
        let local = holder.filter(|holder| holder.link().is_none() && !self.directories.is_empty())?;
        Some(format!("{} {}", local.id, local.login))
    }
}
