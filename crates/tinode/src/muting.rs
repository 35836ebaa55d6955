//! Muting a user's chats, for root. Tinode pushes messages to everyone with the right `P`, suspended or not.
//!
//! A mark in the subscription's `private` says that it was us. So it is known after a crash, and whatever backup either
//! side is restored from.

use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::Error;
use crate::subscriptions::{Subscription, with};
use crate::users::REMOVE;

/// Its value is `true` beside the user's own keys. Where `private` was no object, it is a list of what that was.
const MARK: &str = "chatauth_muted";

impl Connection {
    /// Does nothing to a chat that is muted already.
    pub async fn mute(&mut self, user: &str, topic: &str) -> Result<(), Error> {
        let found = self.subscription(Some(user), topic).await?;
        let Some(Subscription { rights, private, .. }) = found.filter(|found| found.rights.want.contains('P')) else {
            return Ok(());
        };
        if private.get(MARK).is_none() {
            let mark = if private.is_object() { json!(true) } else { json!([private]) };
            self.change(Some(user), "set", json!({"topic": topic, "desc": {"private": {MARK: mark}}})).await?;
        }
        let want = if rights.want == "P" { "N".to_owned() } else { rights.want.replace('P', "") };
        let set = json!({"sub": {"mode": want}});
        if topic.starts_with("chn") {
            self.set_readers_want(user, topic, &rights.want, &want).await
        } else if self.set_while_attached(user, topic, &set).await? {
            Ok(())
        } else {
            self.change(Some(user), "set", json!({"topic": topic, "sub": set["sub"]})).await
        }
    }

    /// Undoes [`Self::mute`], and does nothing to any other chat.
    pub async fn unmute(&mut self, user: &str, topic: &str) -> Result<(), Error> {
        let Some(Subscription { rights, mut private, .. }) = self.subscription(Some(user), topic).await? else {
            return Ok(());
        };
        let Some(mark) = private.as_object_mut().and_then(|keys| keys.remove(MARK)) else { return Ok(()) };
        let former = mark.get(0).filter(|_| private == json!({}));
        let (want, whole) = (with(&rights.want, "P"), former.unwrap_or(&private));
        let whole = if whole.is_null() { json!(REMOVE) } else { whole.clone() };
        let set = json!({"sub": {"mode": want}, "desc": {"private": whole}});
        if topic.starts_with("chn") {
            self.set_readers_want(user, topic, &rights.want, &want).await?;
        } else if self.set_while_attached(user, topic, &set).await? {
            return Ok(());
        }
        // Without attaching, an object is merged, and `private` cannot be removed as a whole.
        let private = former.filter(|former| !former.is_null()).cloned().unwrap_or_else(|| json!({MARK: REMOVE}));
        self.change(Some(user), "set", json!({"topic": topic, "sub": set["sub"], "desc": {"private": private}})).await
    }

    /// Only this reaches a topic that Tinode holds in memory. Returns false if it cannot be done.
    async fn set_while_attached(&mut self, user: &str, topic: &str, set: &Value) -> Result<bool, Error> {
        // Attaching would bring the chat back for someone who has deleted it.
        if topic.starts_with("usr") && self.subscription(Some(topic), user).await?.is_none() {
            return Ok(false);
        }
        match self.change(Some(user), "sub", json!({"topic": topic, "set": set})).await {
            Ok(()) => self.change(Some(user), "leave", json!({"topic": topic})).await.map(|()| true),
            Err(Error::Refused { code: 403 | 404 | 413, .. }) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// A channel's readers get their pushes through a list at the push service. Attaching a reader puts them on it.
    /// A change of `P` counts only while Tinode does not hold the reader in memory, where a dropped socket leaves them.
    async fn set_readers_want(&mut self, user: &str, channel: &str, old: &str, new: &str) -> Result<(), Error> {
        let group = channel.replacen("chn", "grp", 1);
        let is_member = self.subscription(None, &group).await?.is_some();
        let own = if is_member { &group } else { channel };
        self.change(None, "sub", json!({"topic": own})).await?;
        let mut outcome = Ok(());
        // The first brings the reader into memory, so that the second only drops them from there.
        for mode in [old, "N", new] {
            if outcome.is_ok() {
                outcome = self.change(Some(user), "set", json!({"topic": channel, "sub": {"mode": mode}})).await;
            }
        }
        if !matches!(outcome, Err(Error::Unavailable(_))) {
            self.change(None, "leave", json!({"topic": own, "unsub": !is_member})).await?;
        }
        outcome
    }
}
