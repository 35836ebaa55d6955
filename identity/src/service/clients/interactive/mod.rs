//! Interactive authentication: a request is challenged until its client has completed the stages of one flow.

mod challenge;
mod flows;
mod open;
mod password;
mod register;
mod stages;
mod target;
#[cfg(test)]
mod tests;

pub use challenge::{Attempt, ChallengeError, Permit, Progress, Wishes};
pub use flows::{Operation, Stage};
pub use stages::{Answer, Prompt, StageFailure};
