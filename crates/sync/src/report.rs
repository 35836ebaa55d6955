//! What sync tells an operator.

use std::collections::BTreeMap;
use std::fmt;

use chatauth_identity::directory::Silence;
use chatauth_identity::model::{AccountId, Login};
use chatauth_identity::time::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How many of a run's changes are listed one by one.
pub(crate) const MOST_LISTED: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "SyncAction")]
#[non_exhaustive]
pub enum Action {
    ShutOut,
    LetIn,
    Profile,
    Room,
    Join,
    Leave,
    Unlink,
    SignOut,
    /// A leaver's group in Tinode got another owner.
    Group,
    /// A Tinode user was made before its first login.
    Create,
}

impl Action {
    pub(crate) const ALL: [Self; 10] = [
        Self::ShutOut,
        Self::LetIn,
        Self::Profile,
        Self::Room,
        Self::Join,
        Self::Leave,
        Self::Unlink,
        Self::SignOut,
        Self::Group,
        Self::Create,
    ];

    /// Its name in the audit trail.
    pub(crate) fn event(self) -> &'static str {
        match self {
            Self::ShutOut => "sync.shut_out",
            Self::LetIn => "sync.let_in",
            Self::Profile => "sync.profile",
            Self::Room => "sync.room",
            Self::Join => "sync.join",
            Self::Leave => "sync.leave",
            Self::Unlink => "sync.unlink",
            Self::SignOut => "sync.sign_out",
            Self::Group => "sync.group",
            Self::Create => "sync.create",
        }
    }

    pub fn as_str(self) -> &'static str {
        self.event().trim_start_matches("sync.")
    }

    pub fn in_words(self) -> String {
        self.as_str().replace('_', " ")
    }
}

/// One thing that was done on one chat server, or would be.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncChange")]
#[non_exhaustive]
pub struct Change {
    pub target: String,
    /// Absent for a change to a room itself.
    pub login: Option<Login>,
    pub action: Action,
    /// The reason, or the room.
    pub detail: String,
}

/// Something that sync could not do, or that only an operator can.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncProblem")]
#[non_exhaustive]
pub struct Problem {
    /// Whether a leaver could still be in chat because of it, or a room cannot be managed. Such a run is not a good one.
    pub serious: bool,
    /// A chat server, a directory or the store.
    pub place: String,
    pub login: Option<String>,
    pub message: String,
}

impl Problem {
    pub(crate) fn serious(place: &str, message: impl Into<String>) -> Self {
        Self { serious: true, ..Self::minor(place, message) }
    }

    pub(crate) fn minor(place: &str, message: impl Into<String>) -> Self {
        Self { serious: false, place: place.to_owned(), login: None, message: message.into() }
    }

    pub(crate) fn of(self, login: &Login) -> Self {
        Self { login: Some(login.to_string()), ..self }
    }
}

/// A change that waits for approval.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncHeld")]
#[non_exhaustive]
pub struct Held {
    pub account: AccountId,
    pub login: Login,
    pub action: Action,
    pub reason: String,
    pub since: Timestamp,
}

/// A run that changed something, or that went otherwise than the one before.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncRun")]
#[non_exhaustive]
pub struct Run {
    pub started_at: Timestamp,
    pub seconds: f64,
    pub good: bool,
    /// The number of changes of each action, including those made since the run before.
    pub counts: BTreeMap<String, usize>,
    /// The first 100 of them.
    pub changes: Vec<Change>,
}

/// What a run did, or what a dry run would do.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncRunResult")]
#[non_exhaustive]
pub struct RunResult {
    pub dry_run: bool,
    /// No problem is serious, and nothing is held.
    pub good: bool,
    pub seconds: f64,
    /// The number of changes of each action.
    pub counts: BTreeMap<String, usize>,
    /// A dry run lists all. A real one lists the first 100, and the audit trail has all.
    pub changes: Vec<Change>,
    pub held: Vec<Held>,
    pub problems: Vec<Problem>,
}

/// How sync learns of a directory's changes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncWatching")]
#[non_exhaustive]
pub struct Watching {
    /// Whether the directory reports them. Otherwise sync lists it at each interval.
    pub follows_changes: bool,
    /// The method, or why there is none.
    pub detail: String,
}

impl Watching {
    pub(crate) fn of(method: Result<&str, Silence>) -> Self {
        Self { follows_changes: method.is_ok(), detail: method.map_or_else(|why| why.to_string(), str::to_owned) }
    }

    pub(crate) fn turned_off() -> Silence {
        Silence::Unable("sync.follow_changes is off".to_owned())
    }
}

impl fmt::Display for Watching {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = if self.follows_changes { "reports its changes by" } else { "is listed at each interval, because" };
        write!(formatter, "{start} {}", self.detail)
    }
}

/// How sync is doing.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "SyncStatus")]
#[non_exhaustive]
pub struct Status {
    pub last_run_at: Option<Timestamp>,
    pub last_good_run_at: Option<Timestamp>,
    /// About how long it may take to notice a change in a directory that is listed at each interval.
    pub delay_seconds: u64,
    /// Whether each chat server answered at the end of the last run.
    pub targets: BTreeMap<String, bool>,
    /// How each directory was watched at the end of the last run.
    #[serde(default)]
    pub directories: BTreeMap<String, Watching>,
    /// The newest first.
    pub runs: Vec<Run>,
    pub held: Vec<Held>,
    pub problems: Vec<Problem>,
}

/// The numbers for monitoring.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Health {
    pub last_run_at: Option<Timestamp>,
    pub last_good_run_at: Option<Timestamp>,
    pub delay_seconds: u64,
    pub targets: BTreeMap<String, bool>,
    pub held: usize,
    pub problems: usize,
    /// What this process has done since it started.
    pub changes: Vec<(Action, u64)>,
}

/// A run's `counts`, such as "2 join, 1 shut out". `None` if there was no change.
pub fn counts_in_words(counts: &BTreeMap<String, usize>) -> Option<String> {
    let parts: Vec<String> =
        counts.iter().map(|(action, count)| format!("{count} {}", action.replace('_', " "))).collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}

pub(crate) fn is_good(problems: &[Problem], held: usize) -> bool {
    held == 0 && !problems.iter().any(|problem| problem.serious)
}
