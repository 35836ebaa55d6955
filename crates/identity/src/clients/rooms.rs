//! Rooms. We keep none: each is a group in Tinode, made in its creator's name.

use std::sync::Arc;

use serde_json::json;
use url::Url;

use crate::Unavailable;
use crate::audit::{Event, Failure, Source};
use crate::clients::error::ClientError;
use crate::model::{AccountKey, Level, TokenSecret, Uid};
use crate::outgoing::{Group, TinodeError, TinodeServer};
use crate::sessions::tokens::Tokens;
use crate::storage::db::Db;

/// Tinode's limit for a tag.
const LONGEST_NAME: usize = 96;
const LONGEST_TEXT: usize = 2048;
const MOST_INVITEES: usize = 100;

pub struct NewRoom {
    pub name: String,
    pub topic: Option<String>,
    pub context_url: Option<Url>,
    /// Whether a search for its name finds it.
    pub is_listed: bool,
    /// Whether people may join uninvited.
    pub is_open: bool,
    pub invitees: Vec<AccountKey>,
}

#[derive(Debug, thiserror::Error)]
pub enum RoomError {
    #[error("{0}")]
    Invalid(&'static str),
    /// One answer, whether the account is missing, unusable or has never logged in to Tinode.
    #[error("the invitee {0} is not a chat user")]
    UnknownInvitee(AccountKey),
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Client(#[from] ClientError),
}

impl From<Unavailable> for RoomError {
    fn from(cause: Unavailable) -> Self {
        Self::Client(cause.into())
    }
}

impl Failure for RoomError {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Client(error) if error.is_outage())
    }
}

impl NewRoom {
    fn check(&self) -> Result<(), RoomError> {
        let name = &self.name;
        let is_allowed = |c: char| matches!(c, '0'..='9' | 'a'..='z' | '_' | '-' | '/' | '.');
        let is_web = |url: &Url| matches!(url.scheme(), "http" | "https") && url.as_str().len() <= LONGEST_TEXT;
        let complaint = if !(1..=LONGEST_NAME).contains(&name.len()) || !name.chars().all(is_allowed) {
            "name must be 1 to 96 of 0-9, a-z and _-/."
        } else if self.is_listed && (name.len() < 2 || !name.starts_with(char::is_alphanumeric)) {
            // Tinode would drop the tag and say nothing.
            "the name of a listed room needs two characters, the first a letter or digit"
        } else if self.topic.as_ref().is_some_and(|topic| topic.len() > LONGEST_TEXT) {
            "topic may have 2048 bytes"
        } else if !self.context_url.iter().all(is_web) {
            "contextUrl must be an http or https URL of at most 2048 bytes"
        } else if self.invitees.len() > MOST_INVITEES {
            "invite and invite_external may name 100 people"
        } else {
            return Ok(());
        };
        Err(RoomError::Invalid(complaint))
    }
}

/// Creates a client's rooms in Tinode.
pub struct Rooms {
    db: Db,
    tokens: Arc<Tokens>,
    tinode: Option<TinodeServer>,
}

impl Rooms {
    pub(crate) fn new(db: &Db, tokens: &Arc<Tokens>, tinode: Option<TinodeServer>) -> Self {
        Self { db: db.clone(), tokens: tokens.clone(), tinode }
    }

    /// Creates the room of an access token's bearer, and returns its id.
    pub async fn create_room(&self, source: &Source, token: &TokenSecret, room: NewRoom) -> Result<String, RoomError> {
        let creator = self.tokens.session(token).await.map_err(ClientError::from)?.account;
        let event = Event::begin(source, "room.create", &creator.login);
        let work = async {
            if creator.level == Level::Anon {
                return Err(ClientError::NotAllowed("guests cannot create rooms").into());
            }
            room.check()?;
            let tinode = self.tinode.as_ref().ok_or(ClientError::NotConfigured("public.tinode"))?;
            let mut invitees: Vec<Uid> = Vec::new();
            for key in &room.invitees {
                let account = self.db.account(key).await?.filter(|account| account.usable(self.db.now()).is_ok());
                if account.as_ref().is_some_and(|account| account.id == creator.id) {
                    continue;
                }
                let uid =
                    account.and_then(|account| account.uid).ok_or_else(|| RoomError::UnknownInvitee(key.clone()))?;
                if !invitees.contains(&uid) {
                    invitees.push(uid);
                }
            }
            let texts = [
                ("fn", Some(room.name.as_str())),
                ("note", room.topic.as_deref()),
                ("contextUrl", room.context_url.as_ref().map(Url::as_str)),
            ];
            let public = texts.into_iter().filter_map(|(key, text)| Some((key, json!(text?)))).collect();
            // A tag cannot hold a slash.
            let tag = room.is_listed.then(|| room.name.replace('/', "."));
            let group = Group { public, tag, is_open: room.is_open, invitees };
            tinode.create_group(token, &group).await.map_err(|error| match error {
                TinodeError::Refused { frame: "hi", .. } | TinodeError::Unavailable(_) => {
                    Unavailable::new(error).into()
                }
                TinodeError::Refused { .. } => RoomError::Refused(error.to_string()),
            })
        };
        event.finish(Box::pin(work).await)
    }
}
