//! Which stages an operation asks for.

use serde::{Deserialize, Serialize};

use crate::model::{Account, Credential, Medium};
use crate::outgoing::{CaptchaSettings, Provider};
use crate::service::{CodePurpose, Identity, Registration};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Password,
    Captcha,
    /// A fresh sign-in at an OIDC provider.
    Provider,
    Address(Medium),
    /// Proves nothing.
    Dummy,
}

/// What a challenge guards, with its target.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Register,
    /// Without a session, a reset.
    SetPassword,
    Deactivate,
    CloseDevices(Vec<String>),
    /// By the session of its verification.
    AddAddress(String),
}

impl Operation {
    /// Completes the sentence "you allow a client to".
    pub fn describe(&self) -> String {
        match self {
            Self::Register => "create an account".to_owned(),
            Self::SetPassword => "set a new password".to_owned(),
            Self::Deactivate => "close your account for good".to_owned(),
            Self::CloseDevices(ids) => match ids.as_slice() {
                [id] if id.is_empty() => "sign out a device".to_owned(),
                [id] => format!("sign out the device “{id}”"),
                _ => format!("sign out {} devices", ids.len()),
            },
            Self::AddAddress(_) => "add an address to your account".to_owned(),
        }
    }

    /// What a code must have been sent for, to count in this operation's address stage.
    pub fn code_purpose(&self) -> CodePurpose {
        if *self == Self::Register { CodePurpose::Register } else { CodePurpose::ResetPassword }
    }
}

impl Identity {
    pub fn captcha(&self) -> Option<&CaptchaSettings> {
        self.outgoing.captcha.as_ref().map(|captcha| &captcha.settings)
    }

    /// Empty if nothing that is configured can prove what the operation needs.
    pub(super) fn flows(&self, operation: &Operation, account: Option<&Account>) -> Vec<Vec<Stage>> {
        let media = [Medium::Email, Medium::Phone].into_iter();
        let sendable = media.clone().filter(|medium| self.can_send(*medium));
        let alone = |stage| vec![stage];
        match (operation, account) {
            (Operation::Register, _) => {
                let delegates = !self.outgoing.identity_servers.is_empty();
                let verifiable =
                    media.filter(|medium| self.can_send(*medium) || (delegates && *medium == Medium::Email));
                let dummy = (self.registration() == Registration::Open).then_some(Stage::Dummy);
                let captcha = self.captcha().map(|_| Stage::Captcha);
                let is_open = self.check_registration_open().is_ok();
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
        let can_verify =
            self.can_send(Medium::Email) || self.can_send(Medium::Phone) || !self.outgoing.identity_servers.is_empty();
        account.owner.is_none() && (can_verify || !account.addresses.is_empty())
    }

    /// The providers through which this account can sign in.
    pub fn providers_of(&self, account: &Account) -> impl Iterator<Item = &Provider> {
        self.providers().iter().filter(|provider| {
            account.subjects.iter().any(|subject| subject.issuer == provider.settings.issuer.as_written())
        })
    }
}
