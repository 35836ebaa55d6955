//! A challenge's life: it is opened for one request, gathers stages, and is spent once.

use super::Interactive;
use super::operation::{Operation, Stage};
use super::request::{Answer, Attempt, ChallengeError, Permit, Progress, RequestOptions};
use super::state::{Challenge, Step};
use crate::accounts::editor::Proof;
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::outgoing::Claims;
use crate::passwords::PasswordHash;
use crate::storage::tickets::Held;
use crate::{AccountError, LoginError, Unavailable};

impl Interactive {
    /// Judges the attempt's answer and, if that completes a flow, spends the challenge. Of racing attempts, one gets the permit.
    pub async fn authorise(&self, source: &Source, attempt: Attempt<'_>) -> Result<Permit, ChallengeError> {
        Ok(self.pass_challenge(source, attempt).await?.0)
    }

    /// The permit and, for a sign-up, whom a provider has signed in.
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
            match self.editor.check_proof(&proof, &session.account).await {
                Err(LoginError::WrongPassword) => return Err(ChallengeError::OtherRequest),
                stands => stands?,
            }
        }
        let mut password = self.pending_password(&before, &attempt).await?;
        let brings_proof = matches!(attempt.answer, Some(Answer::Address(..)));
        let step = Box::pin(self.judge_answer(source, &before, attempt.answer.take())).await?;
        // A reset has no token to show who is asking again, so only a try that itself proves the address has a say.
        if attempt.continues_reset() && !(brings_proof && matches!(step, Step::Completed(Stage::Address(_), _))) {
            (password, attempt.new_password, attempt.wishes) = (None, None, RequestOptions::default());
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
                let change = if is_granted { held.removal() } else { self.tickets.replacement(&held, &after)? };
                Ok((vec![change], (is_granted, after)))
            };
            (name.to_owned(), self.tickets.settle(name, decide).await?)
        } else {
            let (is_granted, after) = advance(before);
            let name = if is_granted { String::new() } else { self.open_challenge(source, &after).await? };
            (name, (is_granted, after))
        };
        if is_granted {
            return Ok((
                Permit { wishes: after.options, password: after.password, proof: after.proof },
                after.newcomer,
            ));
        }
        if after.is_complete() {
            return Err(ChallengeError::NoPassword);
        }
        let progress =
            Progress { challenge: name, flows: after.flows, completed: after.completed, failure: step.failure() };
        Err(ChallengeError::Pending(Box::new(progress)))
    }

    pub(super) async fn challenge(&self, name: &str) -> Result<Challenge, ClientError> {
        self.tickets.ticket(name).await?.content.ok_or(ClientError::UnknownSession)
    }

    /// Saves a step without spending the challenge.
    pub(super) async fn save_step(&self, name: &str, step: &Step) -> Result<Challenge, ClientError> {
        self.tickets
            .settle(name, async |mut held: Held<Challenge>| {
                let mut challenge = held.content.take().ok_or(ClientError::UnknownSession)?;
                challenge.record(step);
                let change = (!matches!(step, Step::Nothing | Step::Failed(_)))
                    .then(|| self.tickets.replacement(&held, &challenge));
                Ok((change.into_iter().collect::<Result<_, Unavailable>>()?, challenge))
            })
            .await
    }

    fn new_challenge(&self, attempt: &Attempt<'_>) -> Result<Challenge, ChallengeError> {
        let account = attempt.session.map(|session| &session.account);
        // Nobody should answer a challenge only to be refused then.
        match attempt.operation {
            Operation::Register if self.sign_up_providers().next().is_none() => {
                self.sign_ups.check_registration_open()?;
            }
            Operation::Deactivate if account.is_some_and(|account| account.entry_ref().is_some()) => {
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
            options: RequestOptions::default(),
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
            _ if attempt.session.is_some_and(|session| session.account.entry_ref().is_some()) => Ok(None),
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
