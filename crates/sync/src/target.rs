//! What sync asks of a chat server. Every call is safe to repeat, and ends within a deadline.

use std::path::PathBuf;
use std::time::Duration;

use async_trait::async_trait;
use chatauth_identity::audit;
use chatauth_identity::directory::Photo;
use chatauth_identity::model::{AccountId, Tag};
use chatauth_identity::time::Timestamp;

/// What a kind of chat server can do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(clippy::struct_excessive_bools, reason = "each is an ability of its own")]
pub(crate) struct Kind {
    /// Its key in the settings. It is stored.
    pub name: &'static str,
    /// Whether it knows a user by login.
    pub by_name: bool,
    /// Whether it knows a user by their account's id. With neither, it knows them by uid.
    pub by_account: bool,
    /// Whether it can keep a user out, and has profiles and rooms. Otherwise it can only close their sessions.
    pub keeps_state: bool,
    /// Whether a user can also be tied to an account's id, through our OpenID provider.
    pub has_external_ids: bool,
    /// Whether a sign-out can destroy the keys to encrypted messages.
    pub holds_keys: bool,
    /// How it asks about passwords, if it knows users by login.
    pub bridge: Option<Bridge>,
}

impl Kind {
    /// It knows users by uid, and can only close their sessions. Other kinds say how they differ.
    pub const BASIC: Self = Self {
        name: "",
        by_name: false,
        by_account: false,
        keeps_state: false,
        has_external_ids: false,
        holds_keys: false,
        bridge: None,
    };
    pub const TINODE: Self = Self { name: "tinode", keeps_state: true, ..Self::BASIC };
}

/// The protocol through which a chat server asks about a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bridge {
    Synapse,
    Xmpp,
}

/// The section under `sync` for a chat server that knows users by login.
pub(crate) trait TargetSettings {
    fn kind(&self) -> Kind;

    /// The file that it names, if any.
    fn path_mut(&mut self) -> Option<&mut PathBuf>;

    /// Makes no connection. An error starts with the key at fault.
    fn target(&self) -> Result<Box<dyn Target>, String>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UserState {
    Open,
    /// By us or by an admin of the chat server.
    Shut,
}

/// What helps to tell whose a user is.
pub(crate) struct UserFacts {
    pub made_at: Timestamp,
    /// A bot, a bridge's user, or sync's own admin.
    pub is_service: bool,
    pub is_open: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    /// Nothing will work for now: no connection, no answer, or no rights. The text names the cause and the fix.
    #[error("{0}")]
    Down(String),
    /// This one request was refused. The text names the cause and the fix.
    #[error("{0}")]
    Refused(String),
    /// The work goes on in the background. The same call gets its outcome later.
    #[error("the chat server has not answered yet")]
    Unfinished,
    /// With the fix.
    #[error("the room is full; {0}")]
    RoomFull(&'static str),
    /// The server has surely no such user.
    #[error("the chat server has no such user")]
    NoUser,
    /// The server has surely no such room.
    #[error("the chat server no longer has the room")]
    NoRoom,
}

impl audit::Failure for Failure {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Down(_))
    }
}

/// What to show of a user. What is `None` stays as it is.
pub(crate) struct Profile<'a> {
    pub name: Option<&'a str>,
    pub photo: Option<PhotoChange<'a>>,
}

pub(crate) enum PhotoChange<'a> {
    Set(&'a Photo),
    Remove,
}

pub(crate) type ChatServer = (Kind, Box<dyn Target>);

/// A `user` is what the server's [`Kind`] knows people by. The methods from `state` on matter
/// only on a server that keeps state.
#[async_trait(?Send)]
pub(crate) trait Target {
    /// For `doctor`: tries the connection and every right that sync needs, and says what it found.
    async fn check(&mut self) -> Result<String, Failure>;

    /// Whether the server is there and open to us. After a refusal, other requests are still tried.
    async fn ping(&mut self) -> Result<(), Failure>;

    /// Ends the user's sessions and, if the server can, keeps them out. It never makes a user.
    async fn shut_out(&mut self, user: &str) -> Result<(), Failure>;

    /// Ends for good the user's sessions that began `before` a cut-off, or all of them if the server cannot tell. It
    /// leaves them as shut or open as they were. The default is for a server that keeps nobody out.
    async fn sign_out(&mut self, user: &str, _before: Timestamp) -> Result<(), Failure> {
        self.shut_out(user).await
    }

    /// For how long a login that we have accepted may still turn into a session that `sign_out` does not yet see.
    fn repeats_for(&self) -> Duration {
        Duration::ZERO
    }

    async fn state(&mut self, _user: &str) -> Result<UserState, Failure> {
        Ok(UserState::Open)
    }

    /// For a user whom a chat admin has shut out.
    async fn stop_pushes(&mut self, _user: &str) -> Result<(), Failure> {
        Ok(())
    }

    /// A page of the server's users, oldest first, with the time at which each was made.
    async fn users(&mut self, _skip: usize) -> Result<Vec<(String, Timestamp)>, Failure> {
        Ok(Vec::new())
    }

    /// `None` if the server does not tell.
    async fn facts_of(&mut self, _user: &str) -> Result<Option<UserFacts>, Failure> {
        Ok(None)
    }

    /// The accounts by whose ids the server knows this user, through our OpenID provider.
    async fn accounts_of(&mut self, _user: &str) -> Result<Vec<AccountId>, Failure> {
        Ok(Vec::new())
    }

    /// The user whom the server knows by this account's id.
    async fn user_of(&mut self, _account: AccountId) -> Result<Option<String>, Failure> {
        Ok(None)
    }

    async fn let_in(&mut self, _user: &str) -> Result<(), Failure> {
        Ok(())
    }

    /// Sends only what differs from what the server shows, and returns whether anything did.
    async fn set_profile(&mut self, _user: &str, _profile: &Profile<'_>) -> Result<bool, Failure> {
        Ok(false)
    }

    /// Keeps the user's other tags, and returns whether anything has changed.
    async fn replace_tags(&mut self, _user: &str, _old: &[Tag], _new: &[Tag]) -> Result<bool, Failure> {
        Ok(false)
    }

    /// Makes someone's room a closed room of ours. It keeps its history and its members.
    async fn take_over(&mut self, _room: &str) -> Result<(), Failure> {
        Err(Failure::NoRoom)
    }

    /// Returns the id of a closed room of ours, after giving it this name. Without a `known` id it looks for the
    /// room that an earlier call made with this `marker` of 16 hex digits, and only then makes one.
    async fn open_room(&mut self, _marker: &str, _name: &str, _known: Option<&str>) -> Result<String, Failure> {
        Err(Failure::NoRoom)
    }

    /// The room that has taken this one's place, if it was upgraded.
    async fn replacement_of(&mut self, _room: &str) -> Result<Option<String>, Failure> {
        Ok(None)
    }

    /// Succeeds also for someone who is a member already.
    async fn join(&mut self, _room: &str, _user: &str) -> Result<(), Failure> {
        Err(Failure::NoRoom)
    }

    /// The user loses the room and cannot come back alone. Succeeds also for someone who is no member.
    async fn leave(&mut self, _room: &str, _user: &str) -> Result<(), Failure> {
        Err(Failure::NoRoom)
    }
}
