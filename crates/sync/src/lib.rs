//! Carries what the directories and the operator decide into the chat servers.
//!
//! A run surveys the directories, and stores a record for each leaver. From the store alone follows who must be shut
//! out. [`plan`] compares that with what was last applied to a chat server, and that server's worker applies the
//! difference. [`ChatSync`] is the way in.

mod account;
mod backlog;
mod by_name;
mod chat_sync;
mod context;
mod dead_links;
mod diagnose;
mod dry_run;
mod engine;
mod guard;
mod leader;
mod name_records;
mod notes;
mod old_users;
mod plan;
mod records;
mod repairs;
mod report;
mod requests;
mod room_tokens;
mod rooms;
mod settings;
mod sign_outs;
mod status;
mod survey;
mod target;
mod targets;
mod thread;

pub use chat_sync::ChatSync;
pub use diagnose::diagnose;
#[doc(hidden)]
pub use diagnose::diagnose_and_search;
pub use guard::GuardSettings;
pub use repairs::RepairError;
pub use report::{Action, Change, Health, Held, Problem, Run, RunResult, Status, Watching, counts_in_words};
pub use rooms::RoomSettings;
pub use settings::SyncSettings;
pub use sign_outs::{Place, PlaceState};
pub use target::Bridge;
pub use targets::ejabberd::EjabberdSettings;
pub use targets::prosody::ProsodySettings;
pub use targets::synapse::SynapseSettings;
pub use targets::{SessionHolder, Undelivered};
