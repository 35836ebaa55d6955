//! Groups and their members. A user is named by an id such as `usrLELEQHDWbgY`.

use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::{Error, outage};

/// Join, read, write, presence and share.
const MEMBER: &str = "JRWPS";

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
            if let Err(error) = self.ask("set", json!({"topic": topic, "sub": {"user": user, "mode": MEMBER}})).await {
                // The caller never learns this group's name, and will make another.
                if let Err(cause) = self.ask("del", json!({"topic": topic, "what": "topic", "hard": true})).await {
                    tracing::warn!(topic, cause = cause.to_string(), "cannot remove a half-made group");
                }
                return Err(error);
            }
        }
        Ok(topic.to_owned())
    }
}
