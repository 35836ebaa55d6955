//! A challenge as it is stored, and what an answer does to it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::operation::{Operation, Stage};
use super::request::{Attempt, ChallengeError, RequestOptions, StageFailure};
use super::target::LongTarget;
use crate::accounts::editor::Proof;
use crate::keys::Digest;
use crate::model::{Account, AccountId, Medium};
use crate::outgoing::{Claims, Verification};
use crate::passwords::PasswordHash;
use crate::sign_ups::codes::AddressProof;
use crate::storage::tickets::{Content, SessionId};

pub(super) const LIFETIME: Duration = Duration::from_mins(30);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Challenge {
    pub route: String,
    pub operation: Operation,
    pub long_target: Option<LongTarget>,
    pub account: Option<AccountId>,
    /// The access token that asked.
    pub token: Option<Digest>,
    /// The account as it was then. A stage proves nothing once a new password, or the like, has revoked this.
    pub opened_with: Option<Proof>,
    /// What a challenge that an earlier release stored has in place of `opened_with`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old_password: Option<PasswordHash>,
    pub flows: Vec<Vec<Stage>>,
    pub completed: Vec<Stage>,
    #[serde(rename = "wishes")]
    pub options: RequestOptions,
    pub password: Option<PasswordHash>,
    pub proof: Option<AddressProof>,
    /// A verification that its recipient has yet to confirm.
    pub awaited: Option<(Medium, Verification)>,
    /// A sign-in at a provider that is under way.
    pub sign_in: Option<SessionId>,
    /// Whom a provider has signed in, in a sign-up.
    pub newcomer: Option<Claims>,
}

impl Content for Challenge {
    const KIND: &str = "challenge";
}

impl Challenge {
    pub fn is_complete(&self) -> bool {
        self.flows.iter().any(|flow| flow.iter().all(|stage| self.completed.contains(stage)))
    }

    pub fn is_for(&self, attempt: &Attempt<'_>) -> bool {
        let (operation, long_target) = attempt.operation.shortened();
        (&self.route, &self.operation, self.long_target) == (&attempt.route, &operation, long_target)
            && self.token == attempt.session.map(|session| session.digest)
            && (self.opened_with.is_some()
                || self.old_password.as_ref() == attempt.session.and_then(|session| session.account.password_hash()))
            && self.options.login.iter().zip(&attempt.wishes.login).all(|(earlier, now)| earlier == now)
    }

    pub fn remember(&mut self, options: RequestOptions, password: Option<PasswordHash>) {
        let earlier = std::mem::take(&mut self.options);
        self.options = RequestOptions {
            login: earlier.login.or(options.login),
            device_id: options.device_id.or(earlier.device_id),
            device_name: options.device_name.or(earlier.device_name),
            stays_signed_out: options.stays_signed_out.or(earlier.stays_signed_out),
            ends_other_devices: options.ends_other_devices.or(earlier.ends_other_devices),
        };
        self.password = password.or(self.password.take());
    }

    pub fn offers(&self, stage: Stage) -> bool {
        self.flows.iter().any(|flow| flow.contains(&stage))
    }

    pub fn record(&mut self, step: &Step) {
        match step {
            Step::Completed(stage, proof) if !self.completed.contains(stage) => {
                self.completed.push(*stage);
                if proof.is_some() {
                    (self.proof, self.awaited) = (proof.clone(), None);
                }
            }
            Step::Awaiting(medium, verification) => self.awaited = Some((*medium, verification.clone())),
            Step::SigningIn(sign_in) => self.sign_in = Some(*sign_in),
            Step::SignedUpAtProvider(claims) if self.newcomer.is_none() => {
                self.completed.push(Stage::Provider);
                self.newcomer = Some(claims.clone());
            }
            Step::Completed(..) | Step::SignedUpAtProvider(_) | Step::Nothing | Step::Failed(_) => {}
        }
    }

    pub fn check_owner(&self, proved: Option<&Account>) -> Result<(), ChallengeError> {
        let is_owner = self.account.is_none_or(|owner| proved.is_some_and(|proved| proved.id == owner));
        is_owner.then_some(()).ok_or(ChallengeError::OtherUser)
    }
}

/// What an answer does to its challenge.
pub(super) enum Step {
    Nothing,
    Failed(StageFailure),
    Completed(Stage, Option<AddressProof>),
    Awaiting(Medium, Verification),
    SigningIn(SessionId),
    /// Completes the provider stage of a sign-up.
    SignedUpAtProvider(Claims),
}

impl Step {
    pub fn failure(self) -> Option<StageFailure> {
        match self {
            Self::Failed(failure) => Some(failure),
            Self::Awaiting(..) => Some(StageFailure::Unconfirmed),
            Self::Nothing | Self::Completed(..) | Self::SigningIn(_) | Self::SignedUpAtProvider(_) => None,
        }
    }
}
