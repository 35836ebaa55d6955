//! Reads authorization and token requests. Nothing here touches the store.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use chatauth_identity::keys::Digest;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::params::{Fault, Params};
use super::settings::{ClientSettings, ProviderSettings};
use crate::paths::with_query;

const LONGEST_NONCE: usize = 1024;
pub(super) const INVALID_CLIENT: Fault = Fault::new("invalid_client", "the client is unknown, or its secret is wrong");

/// The client of an authorization request, and where its answer may safely go.
pub(super) struct Return<'a> {
    pub client: &'a ClientSettings,
    pub uri: &'a str,
    state: Option<&'a str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Prompt {
    IfNeeded,
    Never,
    Always,
}

/// The scopes that we know, beside `openid`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Scopes {
    pub profile: bool,
    pub email: bool,
    pub groups: bool,
}

pub(super) struct AuthorizationRequest<'a> {
    pub scopes: Scopes,
    pub nonce: Option<&'a str>,
    pub challenge: Option<&'a str>,
    pub prompt: Prompt,
    pub max_age: Option<Duration>,
    pub login_hint: Option<&'a str>,
    pub id_token_hint: Option<&'a str>,
}

pub(super) struct TokenRequest<'a> {
    pub client: &'a ClientSettings,
    pub code: &'a str,
    pub redirect_uri: &'a str,
    verifier: Option<&'a str>,
}

impl<'a> Return<'a> {
    /// An error is for a page, and tells the operator what to fix.
    pub fn parse(settings: &'a ProviderSettings, params: &'a Params) -> Result<Self, String> {
        let one = |name| params.get(name).ok().flatten().ok_or(format!("The app must send exactly one {name}."));
        let client = settings.client(one("client_id")?);
        let client = client.ok_or("The app's client_id is not among provider.clients in chatauth's settings.")?;
        let uri = one("redirect_uri")?;
        if !client.redirect_uris.iter().any(|known| known == uri) {
            return Err(format!(
                "The app's redirect_uri is not among the redirect_uris of the client “{}” in chatauth's settings. It is \
                 in this page's address, and must be listed letter for letter.",
                client.id
            ));
        }
        Ok(Self { client, uri, state: params.get("state").ok().flatten() })
    }

    pub fn with_code(&self, issuer: &str, code: &str) -> String {
        with_query(self.uri, &[("code", code), ("state", self.state.unwrap_or_default()), ("iss", issuer)])
    }

    pub fn with_fault(&self, issuer: &str, Fault { error, description }: Fault) -> String {
        let state = self.state.unwrap_or_default();
        with_query(self.uri, &[("error", error), ("error_description", description), ("state", state), ("iss", issuer)])
    }
}

impl Scopes {
    pub fn granted(self) -> String {
        let all = [("openid", true), ("profile", self.profile), ("email", self.email), ("groups", self.groups)];
        all.into_iter().filter_map(|(name, is_granted)| is_granted.then_some(name)).collect::<Vec<_>>().join(" ")
    }
}

impl<'a> AuthorizationRequest<'a> {
    pub fn parse(client: &ClientSettings, params: &'a Params) -> Result<Self, Fault> {
        for (name, error) in [
            ("request", "request_not_supported"),
            ("request_uri", "request_uri_not_supported"),
            ("registration", "registration_not_supported"),
        ] {
            params.get(name)?.map_or(Ok(()), |_| Err(Fault::new(error, "send plain parameters")))?;
        }
        params.get("state")?;
        if params.get("response_type")?.ok_or(Fault::invalid("response_type is missing"))? != "code" {
            return Err(Fault::new("unsupported_response_type", "response_type must be code"));
        } else if params.get("response_mode")?.is_some_and(|mode| mode != "query") {
            return Err(Fault::invalid("response_mode must be query"));
        }
        let words =
            |name| params.get(name).map(|text| text.unwrap_or_default().split_ascii_whitespace().collect::<Vec<_>>());
        let (scopes, prompts, nonce) = (words("scope")?, words("prompt")?, params.get("nonce")?);
        if !scopes.contains(&"openid") {
            return Err(Fault::new("invalid_scope", "scope must hold openid"));
        } else if nonce.is_some_and(|nonce| nonce.len() > LONGEST_NONCE) {
            return Err(Fault::invalid("nonce may have 1024 bytes"));
        }
        let prompt = match prompts[..] {
            ["none"] => Prompt::Never,
            _ if prompts.contains(&"none") => return Err(Fault::invalid("prompt none must stand alone")),
            _ if prompts.contains(&"login") || prompts.contains(&"select_account") => Prompt::Always,
            _ => Prompt::IfNeeded,
        };
        let max_age = params.get("max_age")?.map(str::parse).transpose();
        let [profile, email, groups] = ["profile", "email", "groups"].map(|scope| scopes.contains(&scope));
        Ok(Self {
            scopes: Scopes { profile, email, groups },
            nonce,
            challenge: challenge(client, params)?,
            prompt,
            max_age: max_age
                .map_err(|_| Fault::invalid("max_age must be a number of seconds"))?
                .map(Duration::from_secs),
            login_hint: params.get("login_hint")?,
            id_token_hint: params.get("id_token_hint")?,
        })
    }
}

fn challenge<'a>(client: &ClientSettings, params: &'a Params) -> Result<Option<&'a str>, Fault> {
    let is_digest = |text: &str| URL_SAFE_NO_PAD.decode(text.as_bytes()).is_ok_and(|bytes| bytes.len() == 32);
    match (params.get("code_challenge")?, params.get("code_challenge_method")?) {
        (None, None) if client.secret.is_some() => Ok(None),
        (None, _) => Err(Fault::invalid("code_challenge is missing")),
        (Some(challenge), Some("S256")) if is_digest(challenge) => Ok(Some(challenge)),
        (Some(_), Some("S256")) => Err(Fault::invalid("code_challenge must be a SHA-256 in base64url")),
        (Some(_), _) => Err(Fault::invalid("code_challenge_method must be S256")),
    }
}

impl<'a> TokenRequest<'a> {
    /// `basic` is what follows `Basic` in the `Authorization` header.
    pub fn parse(settings: &'a ProviderSettings, basic: Option<&str>, params: &'a Params) -> Result<Self, Fault> {
        let client = authenticate(settings, basic, params)?;
        if params.get("grant_type")?.ok_or(Fault::invalid("grant_type is missing"))? != "authorization_code" {
            return Err(Fault::new("unsupported_grant_type", "grant_type must be authorization_code"));
        }
        Ok(Self {
            client,
            code: params.get("code")?.ok_or(Fault::invalid("code is missing"))?,
            redirect_uri: params.get("redirect_uri")?.ok_or(Fault::invalid("redirect_uri is missing"))?,
            verifier: params.get("code_verifier")?,
        })
    }

    /// A verifier for a code without a challenge means that someone took the challenge out of the request.
    pub fn answers(&self, challenge: Option<&str>) -> bool {
        let is_long_enough = self.verifier.is_none_or(|verifier| (43..=128).contains(&verifier.len()));
        let answer = self.verifier.map(|verifier| URL_SAFE_NO_PAD.encode(Digest::of(verifier.as_bytes()).0));
        is_long_enough && answer.as_deref() == challenge
    }
}

fn authenticate<'a>(
    settings: &'a ProviderSettings,
    basic: Option<&str>,
    params: &Params,
) -> Result<&'a ClientSettings, Fault> {
    let (named, posted) = (params.get("client_id")?, params.get("client_secret")?);
    let (id, secrets) = match basic {
        Some(_) if posted.is_some() => return Err(Fault::invalid("send the secret in only one way")),
        Some(basic) => {
            let text = STANDARD.decode(basic.as_bytes()).ok().and_then(|bytes| String::from_utf8(bytes).ok());
            let (id, secret) = text.as_ref().and_then(|text| text.split_once(':')).ok_or(INVALID_CLIENT)?;
            // The standard wants both encoded as in a form, and Synapse sends them as they are.
            let decoded = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
            (decoded(id), [secret.to_owned(), decoded(secret)])
        }
        None => {
            (named.ok_or(INVALID_CLIENT)?.to_owned(), [posted; 2].map(|secret| secret.unwrap_or_default().to_owned()))
        }
    };
    let client = settings.client(&id).filter(|_| named.is_none_or(|named| named == id)).ok_or(INVALID_CLIENT)?;
    let right = Digest::of(client.secret.as_ref().map_or("", |secret| secret.expose()).as_bytes());
    secrets
        .iter()
        .any(|secret| Digest::of(secret.as_bytes()).0.ct_eq(&right.0).into())
        .then_some(client)
        .ok_or(INVALID_CLIENT)
}

/// Reads `form` as both kinds of request. It gives where an authorization's answers would go, and the client that a
/// token request proves.
#[cfg(feature = "fuzzing")]
pub fn check_any_request(
    settings: &ProviderSettings,
    basic: Option<&str>,
    form: &[u8],
) -> (Option<String>, Option<String>) {
    let (params, issuer) = (Params::parse(form), "https://auth.example.org");
    let location =
        Return::parse(settings, &params).ok().map(|back| match AuthorizationRequest::parse(back.client, &params) {
            Ok(request) => back.with_code(issuer, request.challenge.unwrap_or("unchallenged")),
            Err(fault) => back.with_fault(issuer, fault),
        });
    (location, TokenRequest::parse(settings, basic, &params).ok().map(|request| request.client.id.clone()))
}
