//! Who owns a group, for root, which can keep a group for its owner.

use std::time::Duration;

use serde_json::json;

use crate::connection::Connection;
use crate::error::Error;
use crate::subscriptions::{Rights, with};
use crate::users::REMOVE;

/// The key in root's own `private` for a group, which says whom it keeps the group for.
const KEPT_FOR: &str = "kept_for";
const ALL_RIGHTS: &str = "JRWPASDO";
/// Tinode answers a resume a moment before the user's groups take changes again.
const PAUSES: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(200)];

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Group {
    pub name: Option<String>,
    /// Whether anyone but the owner is a member or a reader.
    pub has_others: bool,
}

impl Connection {
    pub async fn group(&mut self, group: &str) -> Result<Group, Error> {
        let reply = self.ask("get", json!({"topic": group, "what": "desc"})).await?;
        let name = reply["desc"]["public"]["fn"].as_str().map(str::to_owned);
        Ok(Group { name, has_others: reply["desc"]["subcnt"] != 1 })
    }

    pub async fn is_owner(&mut self, group: &str, user: &str) -> Result<bool, Error> {
        Ok(self.subscription(Some(user), group).await?.is_some_and(|theirs| theirs.rights.is_owner()))
    }

    /// Whether we own the group in this user's place.
    pub async fn keeps(&mut self, group: &str, user: &str) -> Result<bool, Error> {
        let ours = self.subscription(None, group).await?;
        Ok(ours.is_some_and(|ours| ours.rights.is_owner() && ours.private[KEPT_FOR] == user))
    }

    /// Joins, without reading, to [keep](Self::keep) the group next. A full group answers 422.
    pub async fn join_to_keep(&mut self, group: &str, owner: &str) -> Result<(), Error> {
        let set = json!({"sub": {"mode": "JAS"}, "desc": {"private": {KEPT_FOR: owner}}});
        self.change(None, "sub", json!({"topic": group, "set": set})).await?;
        self.change(None, "leave", json!({"topic": group})).await
    }

    /// Becomes the owner in the place of `owner`, who must not be suspended, and who stays an admin.
    pub async fn keep(&mut self, group: &str, owner: &str) -> Result<(), Error> {
        let ours = self.subscription(None, group).await?.ok_or(Error::Refused { frame: "get", code: 404 })?;
        if !ours.rights.is_owner() {
            self.offer(group, Some(owner), &ours.user, ALL_RIGHTS).await?;
            self.accept(group, None, "JASO").await?;
        }
        Ok(())
    }

    /// Becomes the owner of someone's group for good, and closes it. Its members stay, and its owner stays an admin.
    #[doc(hidden)]
    pub async fn take_over(&mut self, group: &str) -> Result<(), Error> {
        if !self.subscription(None, group).await?.is_some_and(|ours| ours.rights.is_owner()) {
            self.insist(None, "sub", json!({"topic": group, "set": {"sub": {"mode": "JAS"}}})).await?;
            let members = self.ask("get", json!({"topic": group, "what": "sub"})).await?;
            self.change(None, "leave", json!({"topic": group})).await?;
            let mut members = members["sub"].as_array().into_iter().flatten();
            let owner = members.find(|member| member["acs"]["mode"].as_str().is_some_and(|mode| mode.contains('O')));
            let owner = owner.and_then(|owner| owner["user"].as_str());
            self.keep(group, owner.ok_or(Error::Refused { frame: "get", code: 403 })?).await?;
        }
        let desc = json!({"defacs": {"auth": "N", "anon": "N"}, "private": {KEPT_FOR: REMOVE}});
        self.in_group(None, group, async |this| this.change(None, "set", json!({"topic": group, "desc": desc})).await)
            .await
    }

    /// Undoes [`Self::keep`] and the joining, and does nothing to any other group.
    pub async fn give_back(&mut self, group: &str, owner: &str) -> Result<(), Error> {
        match self.subscription(None, group).await?.filter(|ours| ours.private[KEPT_FOR] == owner) {
            Some(ours) if ours.rights.is_owner() => self.pass_on(group, None, owner, "JO").await,
            Some(_) => self.withdraw(group).await,
            None => Ok(()),
        }
    }

    /// Makes `heir`, who need not be a member, the owner in the place of `owner`, or else in ours.
    pub async fn give_group(&mut self, group: &str, owner: Option<&str>, heir: &str) -> Result<(), Error> {
        // They get pushes as before.
        self.pass_on(group, owner, heir, "JRWASDO").await
    }

    async fn pass_on(&mut self, group: &str, owner: Option<&str>, heir: &str, more: &str) -> Result<(), Error> {
        let rights = self.subscription(Some(heir), group).await?.map(|theirs| theirs.rights);
        let (want, given) = rights.as_ref().map_or((ALL_RIGHTS, ALL_RIGHTS), |rights| (&rights.want, &rights.given));
        if !rights.as_ref().is_some_and(Rights::is_owner) {
            self.offer(group, owner, heir, &with(given, more)).await?;
            self.accept(group, Some(heir), &with(want, more)).await?;
        }
        if self.subscription(None, group).await?.is_some() { self.withdraw(group).await } else { Ok(()) }
    }

    async fn withdraw(&mut self, group: &str) -> Result<(), Error> {
        self.change(None, "sub", json!({"topic": group})).await?;
        self.change(None, "leave", json!({"topic": group, "unsub": true})).await
    }

    async fn offer(&mut self, group: &str, owner: Option<&str>, heir: &str, rights: &str) -> Result<(), Error> {
        self.in_group(owner, group, async |this| {
            for pause in PAUSES {
                match this.add_member(owner, group, heir, rights).await {
                    Err(Error::Refused { code: 403, .. }) => tokio::time::sleep(pause).await,
                    outcome => return outcome,
                }
            }
            this.add_member(owner, group, heir, rights).await
        })
        .await
    }

    async fn accept(&mut self, group: &str, heir: Option<&str>, want: &str) -> Result<(), Error> {
        self.change(heir, "sub", json!({"topic": group, "set": {"sub": {"mode": want}}})).await?;
        self.change(heir, "leave", json!({"topic": group})).await
    }
}
