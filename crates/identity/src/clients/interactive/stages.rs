//! Judging one stage, whether the answer comes from the client or from a page in a browser.

use url::Url;

use super::Interactive;
use super::operation::{Operation, Stage};
use super::request::{Answer, ChallengeError, Prompt, StageFailure};
use super::state::{Challenge, Step};
use crate::Refusal;
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::clients::oidc::{Newcomer, OidcIntent};
use crate::logins::Identifier;
use crate::logins::passwordless::SIGN_IN_LIFETIME;
use crate::model::{Account, AccountKey, Medium};
use crate::outgoing::Verification;
use crate::passwords::Password;

/// As JSON. A session, a secret and a server's name of 255 bytes each, and a token of 1024, fit.
const LONGEST_AWAITED: usize = 2048;

impl Interactive {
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
        let provider = self.oidc.provider(provider)?;
        let is_sign_up = challenge.operation == Operation::Register;
        if is_sign_up && !provider.settings.create_accounts {
            return Err(ClientError::UnknownProvider.into());
        }
        let sign_in = if let Some((account, token)) = challenge.account.zip(challenge.token) {
            self.throttle.count_sign_in_for_device(account, token, SIGN_IN_LIFETIME).await?;
            self.sign_ins.open_sign_in().await?
        } else {
            self.sign_ins.open_sign_in_from(source).await?
        };
        self.save_step(name, &Step::SigningIn(sign_in)).await?;
        let allows = (!is_sign_up).then(|| challenge.operation.outline(challenge.long_target).describe());
        let intent = OidcIntent { sign_in, allows, return_to: Some(return_to) };
        Ok(self.oidc.send_to_provider(source, provider, intent, is_sign_up).await?)
    }

    async fn offering(&self, name: &str, stage: Stage) -> Result<Challenge, ChallengeError> {
        Some(self.challenge(name).await?)
            .filter(|challenge| challenge.offers(stage))
            .ok_or(ChallengeError::OtherRequest)
    }

    async fn owner_of(&self, challenge: &Challenge) -> Result<Option<Account>, ClientError> {
        let Some(id) = challenge.account else { return Ok(None) };
        self.db.account(&AccountKey::Id(id)).await?.ok_or(ClientError::UnknownSession).map(Some)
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
            Answer::Password(identifier, password) => {
                self.judge_password(source, challenge, identifier, password).await
            }
            Answer::Captcha(response) => match &self.captcha {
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

    /// Whether the person has meanwhile opened a mailed URL, or come back from their provider.
    async fn look_for_news(&self, challenge: &Challenge) -> Result<Step, ChallengeError> {
        let mut step = self.judge_provider(challenge).await?;
        if let (Step::Failed(_), Some((medium, verification))) = (&step, &challenge.awaited) {
            step = self.judge_address(challenge, *medium, verification.clone()).await?;
        }
        Ok(if matches!(step, Step::Completed(..) | Step::SignedUpAtProvider(_)) { step } else { Step::Nothing })
    }

    async fn judge_password(
        &self,
        source: &Source,
        challenge: &Challenge,
        identifier: Option<Identifier>,
        password: Password,
    ) -> Result<Step, ChallengeError> {
        let identifier = match identifier {
            Some(identifier) => identifier,
            None => Identifier::Name(self.owner_of(challenge).await?.ok_or(ChallengeError::NoFlow)?.login.to_string()),
        };
        match self.logins.login_as(source, identifier, password).await {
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
            return match self.tickets.take_ticket(&sign_in).await {
                Ok(Newcomer(claims)) => Ok(Step::SignedUpAtProvider(claims)),
                Err(ClientError::UnknownSession) => Ok(Step::Failed(StageFailure::Unconfirmed)),
                Err(error) => Err(error.into()),
            };
        }
        match self.sign_ins.collect_sign_in(sign_in).await {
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
        if self.addresses.identity_server(&verification).is_none() {
            (verification.server, verification.server_token) = (None, None);
        }
        if serde_json::json!(verification).to_string().len() > LONGEST_AWAITED {
            return Ok(Step::Failed(StageFailure::WrongVerification));
        }
        match self.addresses.verified_address(&verification, challenge.operation.code_purpose()).await {
            Ok(None) => Ok(Step::Awaiting(medium, verification)),
            Ok(Some(proof)) if proof.address().medium() == medium => {
                challenge.check_owner(self.db.account_with_address(proof.address()).await?.as_ref())?;
                Ok(Step::Completed(Stage::Address(medium), Some(proof)))
            }
            Ok(Some(_)) | Err(ClientError::WrongCode | ClientError::ExpiredCode) => {
                Ok(Step::Failed(StageFailure::WrongVerification))
            }
            Err(error) => Err(error.into()),
        }
    }
}
