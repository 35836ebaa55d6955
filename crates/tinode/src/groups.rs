//! Groups and their members. A user is named by an id such as `usrLELEQHDWbgY`.

use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::{Error, outage};

/// The rights to join, read, write, see who is there, and invite others.
pub const MEMBER: &str = "JRWPS";
/// The same without inviting.
pub const MEMBER_WHO_CANNOT_INVITE: &str = "JRWP";
/// All that an invitation to a closed group gives, unless an admin names more.
const INVITED: &str = "J";

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct NewGroup {
    /// What Tinode shows of the group to everyone.
    pub public: Value,
    pub tag: Option<String>,
    /// Whether people may join uninvited.
    pub is_open: bool,
    pub members: Vec<String>,
}

impl Connection {
    /// Makes a group that the logged-in user owns, attaches to it, and returns its name.
    pub async fn create_group(&mut self, group: &NewGroup) -> Result<String, Error> {
        let access = json!({"auth": if group.is_open { MEMBER } else { "N" }, "anon": "N"});
        let mut set = json!({"desc": {"public": group.public, "defacs": access}});
        if let Some(tag) = &group.tag {
            set["tags"] = json!([tag]);
        }
        let reply = self.ask("sub", json!({"topic": "new", "set": set})).await?;
        let topic = reply["topic"].as_str().filter(|topic| topic.starts_with("grp"));
        let topic = topic.ok_or_else(|| outage("its answer names no group"))?;
        for user in &group.members {
            if let Err(error) = self.add_member(None, topic, user, MEMBER).await {
                // The caller never learns this group's name, and will make another.
                if let Err(cause) = self.ask("del", json!({"topic": topic, "what": "topic", "hard": true})).await {
                    tracing::warn!(topic, cause = cause.to_string(), "cannot remove a half-made group");
                }
                return Err(error);
            }
        }
        Ok(topic.to_owned())
    }

    /// The logged-in user's own groups, each with what Tinode shows of it to everyone.
    pub async fn owned_groups(&mut self) -> Result<Vec<(String, Value)>, Error> {
        let reply = self.in_me(None, async |this| this.ask("get", json!({"topic": "me", "what": "sub"})).await).await?;
        let owned = reply["sub"].as_array().into_iter().flatten().filter_map(|group| {
            let is_owner = group["acs"]["mode"].as_str()?.contains('O');
            is_owner.then_some((group["topic"].as_str()?.to_owned(), group["public"].clone()))
        });
        Ok(owned.collect())
    }

    /// Attaches to the group for `work`, as everything below needs. Root may give the group's `owner`, to act in
    /// their name.
    pub async fn in_group<T>(
        &mut self,
        owner: Option<&str>,
        group: &str,
        work: impl AsyncFnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.insist(owner, "sub", json!({"topic": group})).await?;
        let outcome = work(self).await;
        if !matches!(outcome, Err(Error::Unavailable(_))) {
            self.change(owner, "leave", json!({"topic": group})).await?;
        }
        outcome
    }

    /// The logged-in owner goes on managing the group, and no longer gets its messages.
    pub async fn stop_reading(&mut self, group: &str) -> Result<(), Error> {
        self.change(None, "set", json!({"topic": group, "sub": {"mode": "JASO"}})).await
    }

    /// Sends a change only if the group has another name.
    pub async fn name_group(&mut self, group: &str, name: &str) -> Result<(), Error> {
        if self.ask("get", json!({"topic": group, "what": "desc"})).await?["desc"]["public"]["fn"] == name {
            return Ok(());
        }
        self.change(None, "set", json!({"topic": group, "desc": {"public": {"fn": name}}})).await
    }

    /// What the group's admins allow this user, such as `JRWPS`. `None` for someone who is no member.
    pub async fn rights(&mut self, owner: Option<&str>, group: &str, user: &str) -> Result<Option<String>, Error> {
        let reply = self.ask_for(owner, "get", json!({"topic": group, "what": "sub", "sub": {"user": user}})).await?;
        let member = reply["sub"].as_array().into_iter().flatten().find(|member| member["user"] == user);
        Ok(member.and_then(|member| member["acs"]["given"].as_str()).map(str::to_owned))
    }

    /// The member need not accept.
    pub async fn add_member(&mut self, owner: Option<&str>, group: &str, user: &str, mode: &str) -> Result<(), Error> {
        self.change(owner, "set", json!({"topic": group, "sub": {"user": user, "mode": mode}})).await
    }

    /// For root. Adds the user, unless the group's admins have given them rights already. Returns false if those
    /// rights are a ban.
    pub async fn admit(&mut self, owner: Option<&str>, group: &str, user: &str, mode: &str) -> Result<bool, Error> {
        match self.rights(owner, group, user).await?.as_deref() {
            None => self.add_member(owner, group, user, mode).await?,
            Some(INVITED) => {
                // A user has only those given rights that they ask for, and the invitation has asked for them.
                self.change(Some(user), "set", json!({"topic": group, "sub": {"mode": mode}})).await?;
                self.add_member(owner, group, user, mode).await?;
            }
            Some(rights) => return Ok(rights.contains('J')),
        }
        Ok(true)
    }

    /// Someone who is only removed could join again with the rights that they had, so those go first.
    pub async fn remove_member(&mut self, group: &str, user: &str) -> Result<(), Error> {
        self.change(None, "set", json!({"topic": group, "sub": {"user": user, "mode": "N"}})).await?;
        match self.change(None, "del", json!({"topic": group, "what": "sub", "user": user})).await {
            // A member who has blocked the group stays on its list, without rights.
            Err(Error::Refused { code: 403, .. }) => Ok(()),
            removed => removed,
        }
    }
}
