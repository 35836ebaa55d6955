//! Tinode, through a root session. A suspended user's sessions end and their tokens stop, until they are resumed.

mod leavers;
mod nodes;
mod session;
mod sign_out;

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_identity::model::Tag;
use chatauth_identity::time::Timestamp;
use chatauth_tinode::{Connection, Error, MEMBER_WHO_CANNOT_INVITE, NewGroup, REMOVE, User};
use serde_json::{Map, Value, json};

use crate::context::Context;
use crate::target::{Failure, PhotoChange, Profile, Target, UserState};
pub(crate) use leavers::Leaver;
use nodes::Node;
pub(crate) use session::{PLUGIN_NOT_CALLED, RootSession, Secrets};
use sign_out::Progress;

/// The key in a group's card that holds the room's marker.
const MARKER: &str = "chatauth";
const RAISE_THE_LIMIT: &str = "raise max_subscriber_count in tinode.conf";

pub(crate) struct Tinode {
    context: Arc<Context>,
    session: Rc<RootSession>,
    nodes: Vec<Node>,
    /// By uid.
    progress: HashMap<String, Progress>,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused { frame: "sub", code: 404 } => Self::NoRoom,
            Error::Refused { frame: "set", code: 422 } => Self::RoomFull(RAISE_THE_LIMIT),
            Error::Refused { .. } => Self::Refused(error.to_string()),
            Error::Unavailable(cause) => Self::Down(cause),
            other => Self::Down(other.to_string()),
        }
    }
}

impl Tinode {
    pub fn new(context: &Arc<Context>, session: &Rc<RootSession>, nodes: &[Rc<RootSession>]) -> Self {
        let nodes = nodes.iter().enumerate().map(|(index, node)| Node::new(index, node)).collect();
        Self { context: Arc::clone(context), session: Rc::clone(session), nodes, progress: HashMap::new() }
    }

    async fn user(&self, uid: &str) -> Result<User, Failure> {
        self.session.with(async |connection| connection.user(&format!("usr{uid}")).await).await?.ok_or(Failure::NoUser)
    }

    async fn in_room<T>(
        &self,
        room: &str,
        work: impl AsyncFn(&mut Connection) -> Result<T, Error>,
    ) -> Result<T, Failure> {
        Ok(self.session.with(async |connection| connection.in_group(None, room, &work).await).await?)
    }
}

#[async_trait(?Send)]
impl Target for Tinode {
    async fn check(&mut self) -> Result<String, Failure> {
        self.ping().await.map(|()| String::new())
    }

    async fn ping(&mut self) -> Result<(), Failure> {
        self.session.ping().await?;
        self.restore_interrupted().await?;
        for node in &mut self.nodes {
            node.reach().await?;
        }
        self.check_plugin().await
    }

    async fn sign_out(&mut self, user: &str, before: Timestamp) -> Result<(), Failure> {
        self.end_sessions(user, before).await
    }

    async fn shut_out(&mut self, user: &str) -> Result<(), Failure> {
        self.session.set_suspended(user, true).await
    }

    async fn state(&mut self, user: &str) -> Result<UserState, Failure> {
        Ok(if self.user(user).await?.is_suspended { UserState::Shut } else { UserState::Open })
    }

    async fn let_in(&mut self, user: &str) -> Result<(), Failure> {
        self.session.set_suspended(user, false).await
    }

    async fn set_profile(&mut self, user: &str, profile: &Profile<'_>) -> Result<bool, Failure> {
        let Some(changes) = card_changes(&self.user(user).await?.card, profile) else { return Ok(false) };
        self.session.with(async |connection| connection.change_card(&format!("usr{user}"), &changes).await).await?;
        Ok(true)
    }

    async fn replace_tags(&mut self, user: &str, old: &[Tag], new: &[Tag]) -> Result<bool, Failure> {
        // Acting for a user whom Tinode lacks would log us out.
        self.user(user).await?;
        let [old, new] = [old, new].map(|tags| tags.iter().map(Tag::as_ref).collect::<Vec<_>>());
        Ok(self
            .session
            .with(async |connection| connection.replace_tags(&format!("usr{user}"), &old, &new).await)
            .await?)
    }

    async fn take_over(&mut self, room: &str) -> Result<(), Failure> {
        match self.session.with(async |connection| connection.take_over(room).await).await {
            Err(Error::Refused { code: 422, .. }) => Err(Failure::RoomFull(RAISE_THE_LIMIT)),
            Err(Error::Refused { code: 403, .. }) => Err(Failure::Refused(
                "Tinode refuses a new owner; the present one may be suspended or deleted".to_owned(),
            )),
            outcome => Ok(outcome?),
        }
    }

    async fn open_room(&mut self, marker: &str, name: &str, known: Option<&str>) -> Result<String, Failure> {
        let find_or_make = async |connection: &mut Connection| {
            if let Some((room, _)) =
                connection.owned_groups().await?.into_iter().find(|(_, card)| card[MARKER] == marker)
            {
                return Ok(room);
            }
            let mut group = NewGroup::default();
            group.public = json!({ "fn": name, MARKER: marker });
            connection.create_group(&group).await
        };
        let room = match known {
            Some(room) => room.to_owned(),
            None => self.session.with(find_or_make).await?,
        };
        self.in_room(&room, async |connection| {
            connection.stop_reading(&room).await?;
            connection.name_group(&room, name).await
        })
        .await?;
        Ok(room)
    }

    async fn join(&mut self, room: &str, user: &str) -> Result<(), Failure> {
        if self.user(user).await?.is_suspended {
            return Err(Failure::Refused("an admin has suspended this user in Tinode".to_owned()));
        }
        let user = format!("usr{user}");
        self.in_room(room, async |connection| {
            let is_in = connection.admit(None, room, &user, MEMBER_WHO_CANNOT_INVITE).await?;
            // A ban may be our own, from when they left the group.
            if !is_in {
                connection.add_member(None, room, &user, MEMBER_WHO_CANNOT_INVITE).await?;
            }
            Ok(())
        })
        .await?;
        // Tinode brings an earlier subscription back as it was, and so muted if they were a leaver then.
        Ok(self.session.with(async |connection| connection.unmute(&user, room).await).await?)
    }

    async fn leave(&mut self, room: &str, user: &str) -> Result<(), Failure> {
        let (is_suspended, user) = (self.user(user).await?.is_suspended, format!("usr{user}"));
        let removed = self.in_room(room, async |connection| {
            // Someone who left by themselves could come back, and Tinode lets us prevent that only once they are resumed.
            if is_suspended && connection.rights(None, room, &user).await?.is_none() {
                return Ok(false);
            }
            connection.remove_member(room, &user).await.map(|()| true)
        });
        removed.await?.then_some(()).ok_or_else(|| Failure::Refused("the user is suspended in Tinode".to_owned()))
    }
}

/// Tinode merges these into the card, key by key at every level.
fn card_changes(card: &Value, profile: &Profile<'_>) -> Option<Value> {
    let mut changes = Map::new();
    if let Some(name) = profile.name.filter(|name| card["fn"] != *name) {
        changes.insert("fn".to_owned(), name.into());
    }
    match profile.photo {
        Some(PhotoChange::Set(photo)) => {
            let data = STANDARD.encode(&photo.bytes);
            if card["photo"]["data"] != data {
                let old_keys = card["photo"].as_object().into_iter().flat_map(Map::keys);
                let mut new: Value = old_keys.map(|key| (key.clone(), REMOVE)).collect();
                (new["type"], new["data"]) = (photo.format.into(), data.into());
                changes.insert("photo".to_owned(), new);
            }
        }
        Some(PhotoChange::Remove) if !card["photo"].is_null() => {
            drop(changes.insert("photo".to_owned(), REMOVE.into()));
        }
        _ => {}
    }
    (!changes.is_empty()).then(|| changes.into())
}
