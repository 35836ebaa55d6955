//! The tags by which users are found, and finding out which users Tinode has.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::Error;

/// Tinode stores a user's tags only if one with a prefix is added, or any is removed. So this one comes and goes.
const PASSING_TAG: &str = "chatauth:new";

#[doc(hidden)]
impl Connection {
    /// For root. Puts the tags in `new` in the place of those in `old`, as far as there is room, and keeps the user's
    /// others. Returns whether any has changed. For a moment the user shows as online.
    pub async fn replace_tags(&mut self, user: &str, old: &[&str], new: &[&str]) -> Result<bool, Error> {
        self.in_me(Some(user), async |this| {
            let reply = this.ask_for(Some(user), "get", json!({"topic": "me", "what": "tags"})).await?;
            let present: Vec<&str> = reply["tags"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
            let stays = |tag: &&str| *tag != PASSING_TAG && (new.contains(tag) || !old.contains(tag));
            let mut tags: Vec<&str> = present.iter().copied().filter(stays).collect();
            let (kept, removes) = (tags.len(), tags.len() < present.len());
            let room = this.most_tags.saturating_sub(kept + usize::from(!removes));
            tags.extend(new.iter().filter(|tag| !present.contains(tag)).take(room));
            if !removes && tags.len() == kept {
                return Ok(false);
            } else if !removes {
                let passing = [&tags[..], &[PASSING_TAG]].concat();
                this.change(Some(user), "set", json!({"topic": "me", "tags": passing})).await?;
            }
            this.change(Some(user), "set", json!({"topic": "me", "tags": tags})).await.map(|()| true)
        })
        .await
    }

    /// The users who have any of these tags.
    pub async fn find_users(&mut self, tags: &[&str]) -> Result<Vec<String>, Error> {
        self.change(None, "sub", json!({"topic": "fnd"})).await?;
        self.change(None, "set", json!({"topic": "fnd", "desc": {"public": tags.join(",")}})).await?;
        let reply = self.ask("get", json!({"topic": "fnd", "what": "sub"})).await?;
        self.change(None, "leave", json!({"topic": "fnd"})).await?;
        let found = reply["sub"].as_array().into_iter().flatten();
        let names = found.filter_map(|found| found["user"].as_str().or(found["topic"].as_str()));
        Ok(names.filter(|name| name.starts_with("usr")).map(str::to_owned).collect())
    }

    /// Whether someone has this login, asked without logging in. Tinode checks that first in a sign-up, and then refuses
    /// this one, since only root may give a state.
    pub async fn has_login(&mut self, login: &str) -> Result<bool, Error> {
        let secret = STANDARD.encode(format!("{login}:"));
        match self.ask("acc", json!({"user": "new", "scheme": "basic", "secret": secret, "status": "del"})).await {
            Err(Error::Refused { code, .. }) => Ok(code == 409),
            other => other.map(|_| false),
        }
    }
}
