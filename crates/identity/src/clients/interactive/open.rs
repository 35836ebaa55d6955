//! Storing a new challenge, of which nobody may have many.

use serde::{Deserialize, Serialize};

use super::Interactive;
use super::state::{Challenge, LIFETIME};
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::storage::tickets::{Content, Held, random_name};

const PER_ACCOUNT: usize = 32;

/// The names of an account's latest challenges, oldest first, each with the start of its token's digest.
#[derive(Default, Serialize, Deserialize)]
struct Latest(Vec<(String, u32)>);

impl Content for Latest {
    const KIND: &str = "challenges of account";
}

impl Latest {
    /// The oldest of the device that has the most, so that a stolen token pushes out only its own.
    fn take_surplus(&mut self) -> Option<String> {
        let share = |place: &usize| self.0.iter().filter(|(_, device)| *device == self.0[*place].1).count();
        let place = (0..self.0.len()).rev().max_by_key(share).filter(|_| self.0.len() > PER_ACCOUNT)?;
        Some(self.0.remove(place).0)
    }
}

impl Interactive {
    /// Returns its name. An account is never refused one, or a thief could keep its owner from ending the thief's device.
    pub(super) async fn open_challenge(&self, source: &Source, challenge: &Challenge) -> Result<String, ClientError> {
        let name = random_name()?;
        let ticket = self.tickets.new_ticket(&name, challenge, LIFETIME)?;
        let Some((account, token)) = challenge.account.zip(challenge.token) else {
            self.throttle.count_for_address::<Challenge>(source, LIFETIME).await?;
            self.db.commit(vec![ticket]).await?;
            return Ok(name);
        };
        let [a, b, c, d, ..] = token.0;
        self.tickets
            .settle(&account, async |mut held: Held<Latest>| {
                let mut latest = held.content.take().unwrap_or_default();
                latest.0.push((name.clone(), u32::from_le_bytes([a, b, c, d])));
                let mut changes = vec![ticket.clone()];
                if let Some(surplus) = latest.take_surplus() {
                    let surplus: Held<Challenge> = self.tickets.ticket(&surplus).await?;
                    changes.extend(surplus.content.is_some().then(|| surplus.removal()));
                }
                held.expires_at = self.db.now().plus(LIFETIME);
                changes.push(self.tickets.replacement(&held, &latest)?);
                Ok((changes, ()))
            })
            .await?;
        Ok(name)
    }
}
