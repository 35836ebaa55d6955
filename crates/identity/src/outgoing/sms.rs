//! SMS through a webhook of the operator's.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{SafeUrl, plain_http_client};
use crate::Unavailable;
use crate::passwords::Password;

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SmsSettings {
    /// The URL to which chatauth posts `{"to": "+4915…", "code": "…", "text": "…"}`. It must answer with 2xx once it
    /// has accepted the message.
    #[serde(skip_serializing)]
    pub webhook_url: SafeUrl,
    /// A token that chatauth sends to the webhook as `Authorization: Bearer …`.
    #[serde(skip_serializing)]
    pub bearer_token: Option<Password>,
    /// A file with the CA certificates to trust for the webhook. Default: the system's.
    pub ca_file: Option<PathBuf>,
}

pub struct SmsSender {
    http: reqwest::Client,
    settings: SmsSettings,
}

impl SmsSender {
    /// An error starts with the key at fault.
    pub fn new(settings: &SmsSettings) -> Result<Self, String> {
        Ok(Self { http: plain_http_client(settings.ca_file.as_deref())?, settings: settings.clone() })
    }

    pub async fn send(&self, to: &str, code: &str, text: &str) -> Result<(), Unavailable> {
        let mut request = self
            .http
            .post(self.settings.webhook_url.url().clone())
            .json(&json!({ "to": to, "code": code, "text": text }));
        if let Some(token) = &self.settings.bearer_token {
            request = request.bearer_auth(token.expose());
        }
        match request.send().await.map_err(Unavailable::from) {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(Unavailable::new(format_args!("the SMS webhook answered {}", response.status()))),
            Err(cause) => Err(Unavailable::new(format_args!("the SMS webhook: {cause}"))),
        }
    }
}
