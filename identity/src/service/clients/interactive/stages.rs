//! Judging one stage, whether the answer comes from the client or from a page in a browser.

use url::Url;

use super::challenge::Challenge;
use super::{ChallengeError, Operation, Stage};
use crate::audit::Source;
use crate::model::{Account, AccountKey, Medium};
use crate::outgoing::{Claims, Verification};
use crate::passwords::Password;
use crate::service::clients::oidc::Newcomer;
use crate::service::{AddressProof, Claim, ClientError, Identity, OidcIntent, SessionId};
use crate::{LoginError, Refusal};

/// As JSON. A session, a secret and a server's name of 255 bytes each, and a token of 1024, fit.
const LONGEST_AWAITED: usize = 2048;

pub enum Answer {
    /// Without a claim, for the user who is signed in.
    Password(Option<Claim>, Password),
    Captcha(String),
    /// Asks whether the sign-in at the provider is done.
    Provider,
    Address(Medium, Verification),
    Dummy,
    /// For a stage that this server does not have.
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StageFailure {
    NotOffered,
    /// Never throttling or an outage, which fail the whole request.
    Login(LoginError),
    WrongCaptcha,
    /// The person has not yet done their part.
    Unconfirmed,
    /// The verification is unknown, spent, has expired, or is for something else.
    WrongVerification,
}

/// What a page needs to know in order to ask for a stage.
#[derive(Debug)]
pub struct Prompt {
    /// Of a very long list of devices only the number is kept, so its ids are empty here.
    pub operation: Operation,
    pub account: Option<Account>,
    pub is_completed: bool,
    pub failure: Option<StageFailure>,
}

/// What an answer does to its challenge.
pub(super) enum Step {
    Nothing,
    Failed(StageFailure),
    Completed(Stage, Option<AddressProof>),
    Awaiting(Medium, Verification),
    SigningIn(SessionId),
    /// Completes the provider stage of a sign-up.
    Vouched(Claims),
}

impl Step {
    pub fn failure(self) -> Option<StageFailure> {
        match self {
            Self::Failed(failure) => Some(failure),
            Self::Awaiting(..) => Some(StageFailure::Unconfirmed),
            Self::Nothing | Self::Completed(..) | Self::SigningIn(_) | Self::Vouched(_) => None,
        }
    }
}

impl Answer {
    fn stage(&self) -> Option<Stage> {
        match self {
            Self::Password(..) => Some(Stage::Password),
            Self::Captcha(_) => Some(Stage::Captcha),
            Self::Provider => Some(Stage::Provider),
            Self::Address(medium, _) => Some(Stage::Address(*medium)),
            Self::Dummy => Some(Stage::Dummy),
            Self::Unknown => None,
        }
    }
}

impl Challenge {
    fn offers(&self, stage: Stage) -> bool {
        self.flows.iter().any(|flow| flow.contains(&stage))
    }

    pub(super) fn record(&mut self, step: &Step) {
        match step {
            Step::Completed(stage, proof) if !self.completed.contains(stage) => {
                self.completed.push(*stage);
                if proof.is_some() {
                    (self.proof, self.awaited) = (proof.clone(), None);
                }
            }
            Step::Awaiting(medium, verification) => self.awaited = Some((*medium, verification.clone())),
            Step::SigningIn(sign_in) => self.sign_in = Some(*sign_in),
            Step::Vouched(claims) if self.newcomer.is_none() => {
                self.completed.push(Stage::Provider);
                self.newcomer = Some(claims.clone());
            }
            Step::Completed(..) | Step::Vouched(_) | Step::Nothing | Step::Failed(_) => {}
        }
    }

    fn check_owner(&self, proved: Option<&Account>) -> Result<(), ChallengeError> {
        let is_owner = self.account.is_none_or(|owner| proved.is_some_and(|proved| proved.id == owner));
        is_owner.then_some(()).ok_or(ChallengeError::OtherUser)
    }
}

impl Identity {
    /// Shows, and with an answer tries, one stage. This never spends the challenge: only its own request does.
    pub async fn prompt(
        &self,
        source: &Source,
        name: &str,
        stage: Stage,
        answer: Option<Answer>,
    ) -> Result<Prompt, ChallengeError> {
        let before = self.offering(name, stage).await?;
        let step = Box::pin(self.judge_answer(source, &before, answer)).await?;
        let after = self.save_step(name, &step).await?;
        Ok(Prompt {
            account: self.owner_of(&after).await?,
            is_completed: after.completed.contains(&stage),
            operation: after.operation.outline(after.long_target),
            failure: step.failure(),
        })
    }

    /// The provider's URL for the provider stage. Afterwards the browser comes back to our path `return_to`.
    pub async fn begin_provider_stage(
        &self,
        source: &Source,
        name: &str,
        provider: &str,
        return_to: String,
    ) -> Result<Url, ChallengeError> {
        let challenge = self.offering(name, Stage::Provider).await?;
        let provider = self.provider(provider)?;
        let is_sign_up = challenge.operation == Operation::Register;
        if is_sign_up && !provider.settings.create_accounts {
            return Err(ClientError::UnknownProvider.into());
        }
        let sign_in = if let Some((account, token)) = challenge.account.zip(challenge.token) {
            self.count_sign_in_for_device(account, token).await?;
            self.open_sign_in().await?
        } else {
            self.open_sign_in_from(source).await?
        };
        self.save_step(name, &Step::SigningIn(sign_in)).await?;
        let allows = (!is_sign_up).then(|| challenge.operation.outline(challenge.long_target).describe());
        let intent = OidcIntent { sign_in, allows, return_to: Some(return_to) };
        Ok(self.send_to_provider(source, provider, intent, is_sign_up).await?)
    }

    async fn offering(&self, name: &str, stage: Stage) -> Result<Challenge, ChallengeError> {
        Some(self.challenge(name).await?)
            .filter(|challenge| challenge.offers(stage))
            .ok_or(ChallengeError::OtherRequest)
    }

    async fn owner_of(&self, challenge: &Challenge) -> Result<Option<Account>, ClientError> {
        let Some(id) = challenge.account else { return Ok(None) };
        self.store.account(&AccountKey::Id(id)).await?.ok_or(ClientError::UnknownSession).map(Some)
    }

    pub(super) async fn judge_answer(
        &self,
        source: &Source,
        challenge: &Challenge,
        answer: Option<Answer>,
    ) -> Result<Step, ChallengeError> {
        let Some(answer) = answer else { return self.look_for_news(challenge).await };
        let Some(stage) = answer.stage().filter(|stage| challenge.offers(*stage)) else {
            return Ok(Step::Failed(StageFailure::NotOffered));
        };
        if challenge.completed.contains(&stage) {
            return self.look_for_news(challenge).await;
        }
        match answer {
            Answer::Password(claim, password) => self.judge_password(source, challenge, claim, password).await,
            Answer::Captcha(response) => match &self.outgoing.captcha {
                Some(captcha) if !response.is_empty() && captcha.check(&response).await? => {
                    Ok(Step::Completed(stage, None))
                }
                _ => Ok(Step::Failed(StageFailure::WrongCaptcha)),
            },
            Answer::Provider => self.judge_provider(challenge).await,
            Answer::Address(medium, verification) => self.judge_address(challenge, medium, verification).await,
            Answer::Dummy => Ok(Step::Completed(stage, None)),
            Answer::Unknown => Ok(Step::Failed(StageFailure::NotOffered)),
        }
    }

    /// Whether the person has meanwhile followed a link, or come back from their provider.
    async fn look_for_news(&self, challenge: &Challenge) -> Result<Step, ChallengeError> {
        let mut step = self.judge_provider(challenge).await?;
        if let (Step::Failed(_), Some((medium, verification))) = (&step, &challenge.awaited) {
            step = self.judge_address(challenge, *medium, verification.clone()).await?;
        }
        Ok(if matches!(step, Step::Completed(..) | Step::Vouched(_)) { step } else { Step::Nothing })
    }

    async fn judge_password(
        &self,
        source: &Source,
        challenge: &Challenge,
        claim: Option<Claim>,
        password: Password,
    ) -> Result<Step, ChallengeError> {
        let claim = match claim {
            Some(claim) => claim,
            None => Claim::Name(self.owner_of(challenge).await?.ok_or(ChallengeError::NoFlow)?.login.to_string()),
        };
        match self.login_as(source, claim, password).await {
            Ok(proved) => challenge.check_owner(Some(&proved)).map(|()| Step::Completed(Stage::Password, None)),
            Err(error) if matches!(error.refusal(), Refusal::Throttled(_) | Refusal::Unavailable(_)) => {
                Err(error.into())
            }
            Err(error) => Ok(Step::Failed(StageFailure::Login(error))),
        }
    }

    async fn judge_provider(&self, challenge: &Challenge) -> Result<Step, ChallengeError> {
        let Some(sign_in) = challenge.sign_in else { return Ok(Step::Failed(StageFailure::Unconfirmed)) };
        if challenge.operation == Operation::Register {
            return match self.take_ticket(&sign_in).await {
                Ok(Newcomer(claims)) => Ok(Step::Vouched(claims)),
                Err(ClientError::UnknownSession) => Ok(Step::Failed(StageFailure::Unconfirmed)),
                Err(error) => Err(error.into()),
            };
        }
        match self.collect_sign_in(sign_in).await {
            Ok(Some(proved)) => challenge.check_owner(Some(&proved)).map(|()| Step::Completed(Stage::Provider, None)),
            Ok(None) | Err(ClientError::UnknownSession) => Ok(Step::Failed(StageFailure::Unconfirmed)),
            Err(error) => Err(error.into()),
        }
    }

    async fn judge_address(
        &self,
        challenge: &Challenge,
        medium: Medium,
        mut verification: Verification,
    ) -> Result<Step, ChallengeError> {
        if self.identity_server(&verification).is_none() {
            (verification.server, verification.server_token) = (None, None);
        }
        if serde_json::json!(verification).to_string().len() > LONGEST_AWAITED {
            return Ok(Step::Failed(StageFailure::WrongVerification));
        }
        match self.verified_address(&verification, challenge.operation.code_purpose()).await {
            Ok(None) => Ok(Step::Awaiting(medium, verification)),
            Ok(Some(proof)) if proof.address().medium() == medium => {
                challenge.check_owner(self.account_with_address(proof.address()).await?.as_ref())?;
                Ok(Step::Completed(Stage::Address(medium), Some(proof)))
            }
            Ok(Some(_)) | Err(ClientError::WrongCode | ClientError::ExpiredCode) => {
                Ok(Step::Failed(StageFailure::WrongVerification))
            }
            Err(error) => Err(error.into()),
        }
    }
}
