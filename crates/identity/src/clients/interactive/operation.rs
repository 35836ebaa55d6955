//! What a challenge guards, and the stages that it can ask for.

use serde::{Deserialize, Serialize};

use crate::model::Medium;
use crate::sign_ups::codes::CodePurpose;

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
