//! What root can do to users. A user is named by an id such as `usrLELEQHDWbgY`.

use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::{Error, outage};

/// As a value in a card, it removes its key.
pub const REMOVE: &str = "\u{2421}";

#[derive(Debug)]
#[non_exhaustive]
pub struct User {
    pub is_suspended: bool,
    /// What everyone sees of the user.
    pub card: Value,
}

impl Connection {
    /// `None` if there is no such user, or the user was deleted. It does not show the user as online.
    pub async fn user(&mut self, user: &str) -> Result<Option<User>, Error> {
        let mut reply = match self.ask("get", json!({"topic": user, "what": "desc"})).await {
            Err(Error::Refused { code: 404, .. }) => return Ok(None),
            reply => reply?,
        };
        let is_suspended = match reply["desc"]["state"].as_str() {
            Some("del") => return Ok(None),
            Some(state) => state == "susp",
            None => return Err(outage("it does not tell a user's state")),
        };
        Ok(Some(User { is_suspended, card: reply["desc"]["public"].take() }))
    }

    /// Suspending also ends the user's sessions.
    pub async fn set_suspended(&mut self, user: &str, is_suspended: bool) -> Result<(), Error> {
        self.change(None, "acc", json!({"user": user, "status": if is_suspended { "susp" } else { "ok" }})).await
    }

    /// Merges `changes` into the card. For a moment the user shows as online. If there is no such user, Tinode logs
    /// this session out.
    pub async fn change_card(&mut self, user: &str, changes: &Value) -> Result<(), Error> {
        self.change(Some(user), "sub", json!({"topic": "me"})).await?;
        let outcome = self.change(Some(user), "set", json!({"topic": "me", "desc": {"public": changes}})).await;
        if !matches!(outcome, Err(Error::Unavailable(_))) {
            self.change(Some(user), "leave", json!({"topic": "me"})).await?;
        }
        outcome
    }

    /// Gives the logged-in user a time when they were last seen. Tinode's stock settings delete a user without one.
    pub async fn be_seen(&mut self) -> Result<(), Error> {
        self.change(None, "sub", json!({"topic": "me"})).await?;
        self.change(None, "leave", json!({"topic": "me"})).await
    }
}
