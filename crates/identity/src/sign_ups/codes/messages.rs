//! The mail or SMS that carries a code: what asks for one, how many may go, and what they say.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;

use super::Codes;
use crate::Unavailable;
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::model::{Address, Medium};
use crate::storage::tickets::SessionId;

const HOUR: Duration = Duration::from_hours(1);

/// What a code is for. It works for nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CodePurpose {
    /// Whatever the one who types it in does with it: sign up, sign in, or add the address.
    Typed,
    // With these, whoever asked for the code gains the proof once the recipient confirms it, so the
    // message must say what is being confirmed.
    Register,
    AddAddress,
    ResetPassword,
}

/// A client's own name for its request of a code. It is safe in a URL.
#[derive(Clone, Copy)]
pub struct ClientSecret<'a>(pub(crate) &'a str);

impl<'a> ClientSecret<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".=_-".contains(c);
        ((1..=255).contains(&text.len()) && text.chars().all(is_allowed)).then_some(Self(text))
    }
}

pub struct CodeRequest<'a> {
    pub address: &'a Address,
    pub purpose: CodePurpose,
    pub client_secret: ClientSecret<'a>,
    /// Only a higher number than before sends another message.
    pub attempt: i64,
    /// A page that a mail points to. `sid`, `client_secret` and `token` are added to its query.
    pub link: Option<Url>,
}

impl Codes {
    pub fn can_send(&self, medium: Medium) -> bool {
        match medium {
            Medium::Email => self.mailer.is_some(),
            Medium::Phone => self.sms.is_some(),
        }
    }

    /// Messages cost money, and each one brings a few more guesses.
    pub(crate) async fn count_message(&self, source: &Source, address: &Address) -> Result<(), ClientError> {
        let settings = &self.settings;
        let of_address = |purpose| self.keys.digest(purpose, address.to_string().as_bytes());
        let of_caller = source
            .address
            .map(|caller| (self.throttle.address_counter("messages", caller), settings.per_caller.get(), HOUR));
        let most = settings.per_address.get();
        for (key, most, span) in of_caller.into_iter().chain([
            (of_address("hourly messages"), most.div_ceil(2), HOUR),
            (of_address("daily messages"), most, HOUR * 24),
        ]) {
            self.throttle.count_up_to(key, most, span).await?;
        }
        Ok(())
    }

    pub(super) async fn deliver(
        &self,
        request: &CodeRequest<'_>,
        session: SessionId,
        code: &str,
    ) -> Result<(), Unavailable> {
        let (server, to) = (&self.server_name, request.address.value());
        let action = match request.purpose {
            CodePurpose::Typed => "sign in",
            CodePurpose::Register => "create an account",
            CodePurpose::AddAddress => "add this address to an account",
            CodePurpose::ResetPassword => "reset your password",
        };
        let sentence = format!("{code} is your code to {action} at {server}.");
        match (request.address.medium(), &self.mailer, &self.sms) {
            (Medium::Email, Some(mailer), _) => {
                let invitation = request.link.clone().map(|mut url| {
                    url.query_pairs_mut().extend_pairs([
                        ("sid", &*session.to_string()),
                        ("client_secret", request.client_secret.0),
                        ("token", code),
                    ]);
                    format!("Or open this link:\n\n{url}\n\n")
                });
                let lifetime = humantime::format_duration(self.settings.lifetime.0);
                let text = format!(
                    "{sentence}\n\n{}It works once, within {lifetime}. Give it to nobody.\nIf you did not ask for it, ignore this message.\n",
                    invitation.unwrap_or_default()
                );
                mailer.send(to, &format!("Your code for {server}"), &text).await
            }
            (Medium::Phone, _, Some(sms)) => sms.send(to, code, &format!("{sentence} Give it to nobody.")).await,
            _ => Err(Unavailable::new("no way to send is configured")),
        }
    }
}
