//! Signing up, behind a challenge.

use super::Interactive;
use super::request::{Attempt, ChallengeError, Permit};
use crate::audit::Source;
use crate::model::Account;
use crate::outgoing::Provider;
use crate::sessions::tokens::{NewDevice, SignedIn};
use crate::sign_ups::SignUp;

impl Interactive {
    /// The providers whose people may sign up, whatever `registration` says.
    pub fn sign_up_providers(&self) -> impl Iterator<Item = &Provider> {
        self.oidc.providers().iter().filter(|provider| provider.settings.create_accounts)
    }

    /// Makes the account that the attempt asks for. If a provider has signed the person in, it is connected to them.
    pub async fn register_interactively(
        &self,
        source: &Source,
        attempt: Attempt<'_>,
    ) -> Result<(Account, Option<SignedIn>), ChallengeError> {
        let (Permit { wishes: options, password, proof }, newcomer) = self.pass_challenge(source, attempt).await?;
        let device = NewDevice { id: options.device_id, name: options.device_name };
        let device = (options.stays_signed_out != Some(true)).then_some(&device);
        let Some(claims) = newcomer else {
            let sign_up = SignUp { login: options.login, password, proof, ..SignUp::default() };
            return Ok(self.sign_ups.register(source, sign_up, device).await?);
        };
        let account = self.sign_ups.create_for(source, &claims, options.login, password).await?;
        let Some(device) = device else { return Ok((account, None)) };
        let signed_in = self.tokens.open_device(source, account, device).await?;
        Ok((signed_in.account.clone(), Some(signed_in)))
    }
}
