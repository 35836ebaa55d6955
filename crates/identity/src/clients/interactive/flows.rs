//! Which stages an operation asks for.

use super::Interactive;
use super::operation::{Operation, Stage};
use crate::clients::settings::Registration;
use crate::model::{Account, Credential, Medium};
use crate::outgoing::{CaptchaSettings, Provider};

impl Interactive {
    pub fn captcha(&self) -> Option<&CaptchaSettings> {
        self.captcha.as_ref().map(|captcha| &captcha.settings)
    }

    /// Empty if nothing that is configured can prove what the operation needs.
    pub(super) fn flows(&self, operation: &Operation, account: Option<&Account>) -> Vec<Vec<Stage>> {
        let media = [Medium::Email, Medium::Phone].into_iter();
        let sendable = media.clone().filter(|medium| self.codes.can_send(*medium));
        let alone = |stage| vec![stage];
        match (operation, account) {
            (Operation::Register, _) => {
                let delegates = self.addresses.has_identity_servers();
                let verifiable =
                    media.filter(|medium| self.codes.can_send(*medium) || (delegates && *medium == Medium::Email));
                let dummy = (self.sign_ups.registration() == Registration::Open).then_some(Stage::Dummy);
                let captcha = self.captcha().map(|_| Stage::Captcha);
                let is_open = self.sign_ups.check_registration_open().is_ok();
                let provider = self.sign_up_providers().next().map(|_| Stage::Provider);
                let last = dummy.into_iter().chain(verifiable.map(Stage::Address)).filter(|_| is_open).chain(provider);
                last.map(|last| captcha.into_iter().chain([last]).collect()).collect()
            }
            (Operation::SetPassword, None) => sendable.map(Stage::Address).map(alone).collect(),
            (_, None) => Vec::new(),
            (_, Some(account)) => {
                let has_password = account.credential != Credential::None;
                let provider = self.providers_of(account).next().map(|_| Stage::Provider);
                let first_password = sendable.filter(|medium| {
                    !has_password
                        && *operation == Operation::SetPassword
                        && account.addresses.iter().any(|verified| verified.address.medium() == *medium)
                });
                let stages = has_password.then_some(Stage::Password).into_iter().chain(provider);
                stages.chain(first_password.map(Stage::Address)).map(alone).collect()
            }
        }
    }

    /// Whether the account's owner has a way to verify a new address, or has one to remove.
    pub fn can_change_addresses(&self, account: &Account) -> bool {
        let can_verify = self.codes.can_send(Medium::Email)
            || self.codes.can_send(Medium::Phone)
            || self.addresses.has_identity_servers();
        account.owner.is_none() && (can_verify || !account.addresses.is_empty())
    }

    /// The providers through which this account can sign in.
    pub fn providers_of(&self, account: &Account) -> impl Iterator<Item = &Provider> {
        self.oidc.providers().iter().filter(|provider| {
            account.subjects.iter().any(|subject| subject.issuer == provider.settings.issuer.as_written())
        })
    }
}
