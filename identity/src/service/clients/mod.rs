//! What chat clients do on their own behalf: prove an address, sign up, sign in, and hold a device's token.

mod addresses;
mod codes;
mod delegates;
mod devices;
mod error;
mod interactive;
mod messages;
mod oidc;
mod quota;
mod registration;
mod rooms;
mod settings;
mod sign_in;
#[cfg(test)]
mod tests;
mod tickets;
mod verification;

pub use codes::AddressProof;
pub use devices::{KeepDevices, NewDevice, Session, SignedIn};
pub use error::ClientError;
pub use interactive::{
    Answer, Attempt, ChallengeError, Operation, Permit, Progress, Prompt, Stage, StageFailure, Wishes,
};
pub use messages::{ClientSecret, CodePurpose, CodeRequest};
pub use oidc::{Confirmation, OidcIntent};
pub use registration::SignUp;
pub use rooms::{NewRoom, RoomError};
pub use settings::{ClientSettings, CodeSettings, Outgoing, Registration};
pub use tickets::SessionId;
pub(in crate::service) use tickets::{Content, Held};
pub use verification::Claim;
