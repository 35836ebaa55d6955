//! The core of chatauth. It holds every rule about accounts, passwords and tokens, and knows no
//! HTTP route, status or wire type. [`Identity`] is the way in, and has a field for each area.

mod accounts;
mod addresses;
mod admission;
pub mod audit;
mod by_name;
mod client_error;
mod client_settings;
#[cfg(test)]
mod client_tests;
mod codes;
mod consumers;
pub mod cut_offs;
mod db;
pub mod diagnosis;
pub mod directory;
mod editor;
mod error;
mod identity;
mod interactive;
mod jobs;
mod jwt;
pub mod keys;
mod last_seen;
mod logins;
pub mod model;
mod oidc;
pub mod outgoing;
pub mod passwords;
pub mod records;
mod released;
mod rooms;
mod service_account;
mod settings;
mod sign_ins;
mod sign_ups;
mod signing_keys;
pub mod store;
mod store_error;
#[cfg(test)]
mod testing;
mod throttle;
mod tickets;
pub mod time;
pub mod tls;
mod tokens;
pub mod transfer;
mod unavailable;
pub mod web;

pub use accounts::{Accounts, NewAccount, Rename, Update};
pub use addresses::Addresses;
pub use admission::{Admission, PreferredSource, SecondFactorSettings};
#[doc(hidden)]
pub use admission::{EntryChange, KnownPassword};
pub use by_name::ByName;
pub use client_error::ClientError;
pub use client_settings::{ClientSettings, CodeSettings, Outgoing, Registration};
pub use codes::{AddressProof, ClientSecret, CodePurpose, CodeRequest, Codes};
pub use consumers::{Caller, CallerProof, ConsumerSettings, Consumers};
pub use editor::KeepDevices;
pub use error::{AccountError, CallerError, ConsumerError, LoginError, PolicyError, Refusal};
pub use identity::Identity;
pub use interactive::{
    Answer, Attempt, ChallengeError, Interactive, Operation, Permit, Progress, Prompt, RequestOptions, Stage,
    StageFailure,
};
pub use jobs::Jobs;
pub use last_seen::LastSeen;
pub use logins::{Accepted, Identifier, LoginReport, Logins, Secret};
pub use oidc::{Confirmation, Oidc, OidcIntent};
pub use rooms::{NewRoom, RoomError, Rooms};
pub use service_account::ServiceAccount;
pub use settings::{MoreSettings, Settings};
pub use sign_ins::SignIns;
pub use sign_ups::{SignUp, SignUps};
pub use signing_keys::SigningKeys;
pub use store_error::StartError;
pub use throttle::{Throttle, ThrottleSettings};
pub use tickets::SessionId;
pub use tokens::{Issued, NewDevice, Session, SignedIn, TokenSettings, Tokens};
pub use unavailable::Unavailable;

// The names of release 0.1.
pub use {Identifier as Claim, PreferredSource as Namesake, RequestOptions as Wishes};

/// The former name of [`diagnosis`].
pub mod checkup {
    pub use crate::diagnosis::{Diagnosis as Checkup, Finding};
}
