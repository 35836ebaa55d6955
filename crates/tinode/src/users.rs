//! What root can do to users. A user is named by an id such as `usrLELEQHDWbgY`.

use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::{Error, outage};

/// As a value in a card, it removes its key.
pub const REMOVE: &str = "\u{2421}";
const FORGETFUL: &str = "it no longer finds a user whom it just had; see whether its database is well";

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
        let mut reply = match self.insist(None, "get", json!({"topic": user, "what": "desc"})).await {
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
        let status = if is_suspended { "susp" } else { "ok" };
        self.insist(None, "acc", json!({"user": user, "status": status})).await.map(drop)
    }

    /// Merges `changes` into the card of a user who exists. For a moment they show as online.
    pub async fn change_card(&mut self, user: &str, changes: &Value) -> Result<(), Error> {
        let set = json!({"topic": "me", "desc": {"public": changes}});
        self.in_me(Some(user), async |this| this.change(Some(user), "set", set).await).await
    }

    /// Gives the logged-in user a time when they were last seen. Tinode's stock settings delete a user without one.
    pub async fn be_seen(&mut self) -> Result<(), Error> {
        self.in_me(None, async |_| Ok(())).await
    }

    /// The same for another user, as root.
    #[doc(hidden)]
    pub async fn have_seen(&mut self, user: &str) -> Result<(), Error> {
        self.in_me(Some(user), async |_| Ok(())).await
    }

    /// Attaches to the own topic of `user`, or else of the logged-in user, for `work`.
    pub(crate) async fn in_me<T>(
        &mut self,
        user: Option<&str>,
        work: impl AsyncFnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match self.change(user, "sub", json!({"topic": "me"})).await {
            // Tinode has logged this session out.
            Err(Error::Refused { code: 404, .. }) => return Err(outage(FORGETFUL)),
            attached => attached?,
        }
        let outcome = work(self).await;
        if !matches!(outcome, Err(Error::Unavailable(_))) {
            self.change(user, "leave", json!({"topic": "me"})).await?;
        }
        outcome
    }

    /// Asks, and takes no single 404 for an answer: Tinode gives that too when its database drops a connection. So it
    /// must say so three times, and find the logged-in user in between. It is no error that there was nothing to change.
    pub(crate) async fn insist(
        &mut self,
        user: Option<&str>,
        frame: &'static str,
        body: Value,
    ) -> Result<Value, Error> {
        let mut doubts = 2;
        loop {
            match self.ask_for(user, frame, body.clone()).await {
                Err(Error::Refused { code: 404, .. }) if doubts > 0 => doubts -= 1,
                Err(Error::Refused { code: 304, .. }) => return Ok(Value::Null),
                outcome => return outcome,
            }
            match self.ask("get", json!({"topic": "me", "what": "desc"})).await {
                Err(Error::Refused { code: 404, .. }) => return Err(outage(FORGETFUL)),
                own => drop(own?),
            }
        }
    }
}
