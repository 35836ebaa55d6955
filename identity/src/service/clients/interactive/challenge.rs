//! A challenge's life: it is opened for one request, gathers stages, and is spent once.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::stages::Step;
use super::target::LongTarget;
use super::{Answer, Operation, Stage, StageFailure};
use crate::audit::Source;
use crate::keys::Digest;
use crate::model::{AccountId, Login, Medium};
use crate::outgoing::{Claims, Verification};
use crate::passwords::{Password, PasswordHash};
use crate::service::clients::tickets::{Content, Held};
use crate::service::{AddressProof, ClientError, Identity, Proof, Session, SessionId};
use crate::{AccountError, LoginError, Unavailable};

pub(super) const LIFETIME: Duration = Duration::from_mins(30);

/// One try at a guarded request.
pub struct Attempt<'a> {
    /// Equal for two requests only if they are the same kind of request.
    pub route: String,
    pub operation: Operation,
    pub session: Option<&'a Session>,
    pub wishes: Wishes,
    pub new_password: Option<Password>,
    /// The challenge that an earlier try was given.
    pub challenge: Option<String>,
    pub answer: Option<Answer>,
}

impl Attempt<'_> {
    fn continues_reset(&self) -> bool {
        self.operation == Operation::SetPassword && self.session.is_none() && self.challenge.is_some()
    }
}

/// What a request asks for beside its operation. A later try may leave out what an earlier one gave.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wishes {
    /// Once given, it cannot change.
    pub login: Option<Login>,
    pub device_id: Option<String>,
    pub device_name: Option<String>,
    pub stays_signed_out: Option<bool>,
    pub ends_other_devices: Option<bool>,
}

/// Leave to carry the operation out, once.
#[derive(Debug)]
pub struct Permit {
    pub wishes: Wishes,
    pub password: Option<PasswordHash>,
    pub proof: Option<AddressProof>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Progress {
    pub challenge: String,
    pub flows: Vec<Vec<Stage>>,
    pub completed: Vec<Stage>,
    /// Why this try's answer did not count.
    pub failure: Option<StageFailure>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ChallengeError {
    #[error("more stages must be completed")]
    Pending(Box<Progress>),
    #[error("this session was opened for another request")]
    OtherRequest,
    #[error("that proves another user than the one who is signed in")]
    OtherUser,
    #[error("this server has no way to confirm that request")]
    NoFlow,
    #[error("the new password is missing")]
    NoPassword,
    #[error(transparent)]
    Client(ClientError),
}

impl<E: Into<ClientError>> From<E> for ChallengeError {
    fn from(error: E) -> Self {
        Self::Client(error.into())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Challenge {
    route: String,
    pub operation: Operation,
    pub long_target: Option<LongTarget>,
    pub account: Option<AccountId>,
    /// The access token that asked.
    pub token: Option<Digest>,
    /// The account as it was then. A stage proves nothing once a new password, or the like, has revoked this.
    opened_with: Option<Proof>,
    /// What a challenge that an earlier release stored has in place of `opened_with`.
    #[serde(skip_serializing_if = "Option::is_none")]
    old_password: Option<PasswordHash>,
    pub flows: Vec<Vec<Stage>>,
    pub completed: Vec<Stage>,
    wishes: Wishes,
    password: Option<PasswordHash>,
    pub proof: Option<AddressProof>,
    /// A verification that its recipient has yet to confirm.
    pub awaited: Option<(Medium, Verification)>,
    /// A sign-in at a provider that is under way.
    pub sign_in: Option<SessionId>,
    /// Whom a provider has vouched for, in a sign-up.
    pub newcomer: Option<Claims>,
}

impl Content for Challenge {
    const KIND: &str = "challenge";
}

impl Challenge {
    fn is_complete(&self) -> bool {
        self.flows.iter().any(|flow| flow.iter().all(|stage| self.completed.contains(stage)))
    }

    fn is_for(&self, attempt: &Attempt<'_>) -> bool {
        let (operation, long_target) = attempt.operation.shortened();
        (&self.route, &self.operation, self.long_target) == (&attempt.route, &operation, long_target)
            && self.token == attempt.session.map(|session| session.digest)
            && (self.opened_with.is_some()
                || self.old_password.as_ref() == attempt.session.and_then(|session| session.account.password_hash()))
            && self.wishes.login.iter().zip(&attempt.wishes.login).all(|(earlier, now)| earlier == now)
    }

    fn remember(&mut self, wishes: Wishes, password: Option<PasswordHash>) {
        let earlier = std::mem::take(&mut self.wishes);
        self.wishes = Wishes {
            login: earlier.login.or(wishes.login),
            device_id: wishes.device_id.or(earlier.device_id),
            device_name: wishes.device_name.or(earlier.device_name),
            stays_signed_out: wishes.stays_signed_out.or(earlier.stays_signed_out),
            ends_other_devices: wishes.ends_other_devices.or(earlier.ends_other_devices),
        };
        self.password = password.or(self.password.take());
    }
}

impl Identity {
    /// Judges the attempt's answer and, if that completes a flow, spends the challenge. Of racing attempts, one gets the permit.
    pub async fn authorise(&self, source: &Source, attempt: Attempt<'_>) -> Result<Permit, ChallengeError> {
        Ok(self.pass_challenge(source, attempt).await?.0)
    }

    /// The permit and, for a sign-up, whom a provider has vouched for.
    pub(super) async fn pass_challenge(
        &self,
        source: &Source,
        mut attempt: Attempt<'_>,
    ) -> Result<(Permit, Option<Claims>), ChallengeError> {
        let before = match &attempt.challenge {
            Some(name) => self.challenge(name).await?,
            None => self.new_challenge(&attempt)?,
        };
        if !before.is_for(&attempt) {
            return Err(ChallengeError::OtherRequest);
        }
        if let Some((proof, session)) = before.opened_with.zip(attempt.session) {
            match self.check_proof(&proof, &session.account).await {
                Err(LoginError::WrongPassword) => return Err(ChallengeError::OtherRequest),
                stands => stands?,
            }
        }
        let mut password = self.pending_password(&before, &attempt).await?;
        let brings_proof = matches!(attempt.answer, Some(Answer::Address(..)));
        let step = Box::pin(self.judge_answer(source, &before, attempt.answer.take())).await?;
        // A reset has no token to show who is asking again, so only a try that itself proves the address has a say.
        if attempt.continues_reset() && !(brings_proof && matches!(step, Step::Completed(Stage::Address(_), _))) {
            (password, attempt.new_password, attempt.wishes) = (None, None, Wishes::default());
        }
        let needs_password = matches!(attempt.operation, Operation::Register | Operation::SetPassword);
        let advance = |mut challenge: Challenge| {
            challenge.remember(attempt.wishes.clone(), password.clone());
            challenge.record(&step);
            let has_password = challenge.password.is_some() || attempt.new_password.is_some();
            (challenge.is_complete() && (has_password || !needs_password), challenge)
        };
        let (name, (is_granted, after)) = if let Some(name) = attempt.challenge.as_deref() {
            let decide = async |mut held: Held<Challenge>| {
                let current = held.content.take().filter(|current| current.is_for(&attempt));
                let (is_granted, after) = advance(current.ok_or(ClientError::UnknownSession)?);
                let change = if is_granted { held.removal() } else { self.replacement(&held, &after)? };
                Ok((vec![change], (is_granted, after)))
            };
            (name.to_owned(), self.settle(name, decide).await?)
        } else {
            let (is_granted, after) = advance(before);
            let name = if is_granted { String::new() } else { self.open_challenge(source, &after).await? };
            (name, (is_granted, after))
        };
        if is_granted {
            return Ok((Permit { wishes: after.wishes, password: after.password, proof: after.proof }, after.newcomer));
        }
        if after.is_complete() {
            return Err(ChallengeError::NoPassword);
        }
        let progress =
            Progress { challenge: name, flows: after.flows, completed: after.completed, failure: step.failure() };
        Err(ChallengeError::Pending(Box::new(progress)))
    }

    pub(super) async fn challenge(&self, name: &str) -> Result<Challenge, ClientError> {
        self.ticket(name).await?.content.ok_or(ClientError::UnknownSession)
    }

    /// Saves a step without spending the challenge.
    pub(super) async fn save_step(&self, name: &str, step: &Step) -> Result<Challenge, ClientError> {
        self.settle(name, async |mut held: Held<Challenge>| {
            let mut challenge = held.content.take().ok_or(ClientError::UnknownSession)?;
            challenge.record(step);
            let change =
                (!matches!(step, Step::Nothing | Step::Failed(_))).then(|| self.replacement(&held, &challenge));
            Ok((change.into_iter().collect::<Result<_, Unavailable>>()?, challenge))
        })
        .await
    }

    fn new_challenge(&self, attempt: &Attempt<'_>) -> Result<Challenge, ChallengeError> {
        let account = attempt.session.map(|session| &session.account);
        // Nobody should answer a challenge only to be refused then.
        match attempt.operation {
            Operation::Register if self.sign_up_providers().next().is_none() => self.check_registration_open()?,
            Operation::Deactivate if account.is_some_and(|account| account.link().is_some()) => {
                return Err(AccountError::DirectoryAccount.into());
            }
            _ => {}
        }
        let flows = self.flows(&attempt.operation, account);
        if flows.is_empty() {
            return Err(ChallengeError::NoFlow);
        }
        let (operation, long_target) = attempt.operation.shortened();
        Ok(Challenge {
            route: attempt.route.clone(),
            operation,
            long_target,
            account: account.map(|account| account.id),
            token: attempt.session.map(|session| session.digest),
            opened_with: account.map(Proof::of),
            old_password: None,
            flows,
            completed: Vec::new(),
            wishes: Wishes::default(),
            password: None,
            proof: None,
            awaited: None,
            sign_in: None,
            newcomer: None,
        })
    }

    /// The hash to keep, if this attempt brings a new one.
    async fn pending_password(
        &self,
        challenge: &Challenge,
        attempt: &Attempt<'_>,
    ) -> Result<Option<PasswordHash>, ChallengeError> {
        let Some(password) = &attempt.new_password else { return Ok(None) };
        self.passwords.check_policy(password)?;
        let is_under_way = attempt.continues_reset()
            || !challenge.completed.is_empty()
            || challenge.awaited.is_some()
            || challenge.sign_in.is_some();
        match &challenge.password {
            // A directory takes only the password itself, so the last try must bring it.
            _ if attempt.session.is_some_and(|session| session.account.link().is_some()) => Ok(None),
            // A challenge's name passes through a browser. Whoever learns it there must not choose the password.
            Some(pending) if is_under_way => self
                .passwords
                .verify(Some(pending), password)
                .await?
                .then_some(None)
                .ok_or(ChallengeError::OtherRequest),
            _ => Ok(Some(self.passwords.hash(password).await?)),
        }
    }
}
