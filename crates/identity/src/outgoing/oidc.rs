//! An OpenID Connect provider, with us as its client: the code flow with PKCE and a nonce.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use reqwest::StatusCode;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::id_token::{Expected, IdToken};
use super::provider_keys::ProviderKeys;
use super::{SafeUrl, plain_http_client, read_limited};
use crate::Unavailable;
use crate::jwt::Jwt;
use crate::keys::{Digest, random};
use crate::model::Subject;
use crate::passwords::Password;
use crate::time::{Clock, SystemClock, Timestamp};

/// How long a withdrawn signing key can still be trusted. A new one is fetched when it first appears.
const REDISCOVER_AFTER: Duration = Duration::from_mins(10);
const LARGEST_ANSWER: usize = 1 << 20;
/// How far a provider's clock may be from ours, for `auth_time`.
const CLOCK_SKEW: Duration = Duration::from_mins(1);
/// OAuth's words for a 500 and a 503.
const OUTAGES: [&str; 2] = ["server_error", "temporarily_unavailable"];
const JSON: &str = "application/json";

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OidcSettings {
    /// Your name for this provider. It appears on pages, in logs and in commands.
    pub name: String,
    /// The provider's issuer URL, exactly as its discovery document gives it.
    pub issuer: SafeUrl,
    /// chatauth's client id at the provider. Register `<base_url>/oidc/callback` there as the redirect URI.
    pub client_id: String,
    /// chatauth's client secret at the provider.
    #[serde(skip_serializing)]
    pub client_secret: Option<Password>,
    /// The scopes that chatauth asks for, in addition to `openid`.
    #[serde(default = "usual_scopes")]
    pub scopes: Vec<String>,
    /// Creates an account for anyone who signs in at this provider and has none yet. It needs `local_accounts`.
    #[serde(default)]
    pub create_accounts: bool,
    /// A file with the CA certificates to trust for the provider. Default: the system's.
    pub ca_file: Option<PathBuf>,
}

fn usual_scopes() -> Vec<String> {
    vec!["profile".to_owned(), "email".to_owned()]
}

/// What must be kept between sending a person to the provider and their return.
#[derive(Serialize, Deserialize)]
pub struct PendingLogin {
    nonce: String,
    verifier: String,
    /// The provider has promised to name itself in the callback.
    #[serde(default)]
    expects_issuer: bool,
    /// When a fresh sign-in was asked for.
    fresh_since: Option<Timestamp>,
}

/// What a verified ID token says.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Claims {
    pub subject: Subject,
    pub username: Option<String>,
    pub name: Option<String>,
    /// Only if the provider has verified it.
    pub email: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ProviderError {
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

struct Discovered {
    authorization_endpoint: Url,
    token_endpoint: Option<Url>,
    keys: ProviderKeys,
    sends_issuer: bool,
    at: Instant,
}

struct Answer {
    status: StatusCode,
    /// In lower case, and without parameters.
    media_type: Option<String>,
    body: Vec<u8>,
}

pub struct Provider {
    pub settings: OidcSettings,
    callback: Url,
    http: reqwest::Client,
    discovered: Mutex<Option<Arc<Discovered>>>,
}

impl Provider {
    /// Makes no connection. An error starts with the key at fault.
    pub fn new(settings: &OidcSettings, callback: Url) -> Result<Self, String> {
        let http = plain_http_client(settings.ca_file.as_deref())?;
        Ok(Self { settings: settings.clone(), callback, http, discovered: Mutex::default() })
    }

    /// Where people sign in. Asking this also shows whether discovery works.
    pub async fn authorization_endpoint(&self) -> Result<Url, Unavailable> {
        Ok(self.current().await?.authorization_endpoint.clone())
    }

    /// The URL to send a person to. With `afresh`, the provider must not rely on its own session.
    pub async fn begin(&self, state: &str, afresh: bool) -> Result<(Url, PendingLogin), Unavailable> {
        let discovered = self.current().await?;
        let (nonce, verifier) = (URL_SAFE_NO_PAD.encode(random::<16>()?), URL_SAFE_NO_PAD.encode(random::<32>()?));
        let scopes = self.settings.scopes.iter().map(String::as_str).filter(|scope| *scope != "openid");
        let mut url = discovered.authorization_endpoint.clone();
        url.query_pairs_mut()
            .append_pair("response_type", "code")
            .append_pair("client_id", &self.settings.client_id)
            .append_pair("state", state)
            .append_pair("code_challenge", &URL_SAFE_NO_PAD.encode(Digest::of(verifier.as_bytes()).0))
            .append_pair("code_challenge_method", "S256")
            .append_pair("redirect_uri", self.callback.as_str())
            .append_pair("scope", &["openid"].into_iter().chain(scopes).collect::<Vec<_>>().join(" "))
            .append_pair("nonce", &nonce);
        if afresh {
            url.query_pairs_mut().append_pair("max_age", "0").append_pair("prompt", "login");
        }
        let fresh_since = afresh.then(|| SystemClock.now());
        Ok((url, PendingLogin { nonce, verifier, expects_issuer: discovered.sends_issuer, fresh_since }))
    }

    /// Judges the callback's `iss` (RFC 9207) and `error`. It makes no request: the code may be another provider's.
    pub(crate) fn check_callback(
        &self,
        pending: &PendingLogin,
        issuer: Option<&str>,
        error: Option<&str>,
    ) -> Result<(), ProviderError> {
        let refused = |reason: &str| Err(ProviderError::Refused(reason.to_owned()));
        match (issuer, error) {
            (Some(issuer), _) if issuer != self.settings.issuer.as_written() => {
                refused("the callback's iss is not the provider that the person was sent to")
            }
            (None, _) if pending.expects_issuer => refused("the callback lacks the iss that the provider promises"),
            (_, Some(error)) if OUTAGES.contains(&error) => Err(self.unavailable(error).into()),
            _ => Ok(()),
        }
    }

    /// Trades the callback's code for an ID token, and checks its signature, issuer, audience, time and nonce.
    pub async fn finish(&self, code: &str, pending: PendingLogin) -> Result<Claims, ProviderError> {
        let discovered = self.current().await?;
        let text = self.redeem(&discovered, code, &pending.verifier).await?;
        let unverified = Jwt::parse(&text).ok_or_else(|| invalid("it is no signed JWT"))?;
        let token = match IdToken::verify(&unverified, &discovered.keys) {
            Some(token) => token,
            // The provider may have rotated its keys.
            None => IdToken::verify(&unverified, &self.discover().await?.keys)
                .ok_or_else(|| invalid("its signature is wrong"))?,
        };
        let expected = Expected {
            issuer: self.settings.issuer.as_written(),
            client_id: &self.settings.client_id,
            nonce: &pending.nonce,
            now: seconds(SystemClock.now()),
        };
        let subject = token.check(&expected).map_err(|reason| invalid(&reason))?;
        let subject = self.subject(&subject).ok_or_else(|| invalid("its subject is not usable"))?;
        pending.fresh_since.map(|since| check_fresh(&token, since)).transpose()?;
        Ok(Claims { subject, username: token.username(), name: token.name(), email: token.verified_email() })
    }

    /// The ID token for a code, as it was sent. Nothing else in the answer is read, so nothing else can spoil it.
    async fn redeem(&self, with: &Discovered, code: &str, verifier: &str) -> Result<String, ProviderError> {
        let endpoint = with.token_endpoint.clone().ok_or_else(|| self.unavailable("it names no token endpoint"))?;
        let mut request = self.http.post(endpoint);
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", verifier),
            ("redirect_uri", self.callback.as_str()),
        ];
        // RFC 6749, section 2.3.1.
        let encoded = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        match &self.settings.client_secret {
            Some(secret) => {
                request = request.basic_auth(encoded(&self.settings.client_id), Some(encoded(secret.expose())));
            }
            None => form.push(("client_id", &self.settings.client_id)),
        }
        let answer = self.send(request.form(&form)).await.map_err(|cause| self.unavailable(cause))?;
        let body: Value = serde_json::from_slice(&answer.body).unwrap_or_default();
        match (body["error"].as_str(), body["id_token"].as_str()) {
            (_, Some(token)) if answer.status.is_success() => Ok(token.to_owned()),
            (Some(error), _) if OUTAGES.contains(&error) => Err(self.unavailable(error).into()),
            (Some(error), _) => Err(ProviderError::Refused(format!("the provider refused the code: {error}"))),
            _ if answer.status.is_success() && body.is_object() => {
                Err(ProviderError::Refused("the provider sent no ID token".to_owned()))
            }
            _ => Err(self.unavailable(format_args!("its token response ({}) cannot be read", answer.status)).into()),
        }
    }

    pub fn subject(&self, subject: &str) -> Option<Subject> {
        let is_usable = (1..=255).contains(&subject.len()) && !subject.contains(char::is_control);
        is_usable.then(|| Subject { issuer: self.settings.issuer.as_written().to_owned(), subject: subject.to_owned() })
    }

    async fn current(&self) -> Result<Arc<Discovered>, Unavailable> {
        let known = self.discovered.lock().clone().filter(|known| known.at.elapsed() < REDISCOVER_AFTER);
        if let Some(known) = known { Ok(known) } else { self.discover().await }
    }

    async fn discover(&self) -> Result<Arc<Discovered>, Unavailable> {
        let discovered = Arc::new(Box::pin(self.read_discovery()).await.map_err(|cause| self.unavailable(cause))?);
        *self.discovered.lock() = Some(Arc::clone(&discovered));
        Ok(discovered)
    }

    async fn read_discovery(&self) -> Result<Discovered, Unavailable> {
        let issuer = self.settings.issuer.as_written();
        let address = format!("{}/.well-known/openid-configuration", issuer.strip_suffix('/').unwrap_or(issuer));
        let document = self.fetch("discovery document", &address, &[JSON]).await?;
        if document["issuer"] != issuer {
            let found = &document["issuer"];
            return Err(Unavailable::new(format_args!(
                "its discovery document has the issuer {found}, not {issuer:?}"
            )));
        }
        let lacks = |name: &str| Unavailable::new(format_args!("its discovery document has no usable {name}"));
        let url = |name: &str| document[name].as_str().and_then(|url| Url::parse(url).ok()).ok_or_else(|| lacks(name));
        let authorization_endpoint = url("authorization_endpoint")?;
        let token_endpoint = (!document["token_endpoint"].is_null()).then(|| url("token_endpoint")).transpose()?;
        let list = |name: &str| document[name].as_array().ok_or_else(|| lacks(name));
        // Without these, it is not an OpenID provider's document.
        list("response_types_supported").and(list("subject_types_supported"))?;
        let algorithms = list("id_token_signing_alg_values_supported")?.clone();
        let set = self.fetch("key set", url("jwks_uri")?.as_str(), &[JSON, "application/jwk-set+json"]).await?;
        let published = set["keys"].as_array().ok_or_else(|| Unavailable::new("its key set has no keys"))?.clone();
        Ok(Discovered {
            authorization_endpoint,
            token_endpoint,
            keys: ProviderKeys { algorithms, published, client_secret: self.settings.client_secret.clone() },
            sends_issuer: document["authorization_response_iss_parameter_supported"] == true,
            at: Instant::now(),
        })
    }

    /// A JSON document that comes with one of these media types, or with none.
    async fn fetch(&self, what: &str, url: &str, types: &[&str]) -> Result<Value, Unavailable> {
        let Answer { status, media_type, body } = self.send(self.http.get(url)).await?;
        if status != StatusCode::OK {
            return Err(Unavailable::new(format_args!("it answered {status} for its {what} at {url}")));
        }
        if let Some(found) = media_type.filter(|found| !types.contains(&found.as_str())) {
            return Err(Unavailable::new(format_args!("its {what} has the type {found:?}, not {JSON}")));
        }
        serde_json::from_slice(&body).map_err(|error| Unavailable::new(format_args!("its {what} is no JSON: {error}")))
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> Result<Answer, Unavailable> {
        let request = request.header(ACCEPT, JSON).build()?;
        if !SafeUrl::is_safe(request.url()) {
            return Err(Unavailable::new("its discovery document names an endpoint without https"));
        }
        let response = self.http.execute(request).await?;
        let status = response.status();
        if status.is_server_error() || matches!(status.as_u16(), 408 | 429) {
            return Err(Unavailable::new(format_args!("it answered {status}")));
        }
        let media_type = response.headers().get(CONTENT_TYPE).map(|header| {
            String::from_utf8_lossy(header.as_bytes()).split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
        });
        Ok(Answer { status, media_type, body: read_limited(response, LARGEST_ANSWER).await? })
    }

    fn unavailable(&self, cause: impl std::fmt::Display) -> Unavailable {
        Unavailable::new(format_args!("OIDC provider {}: {cause}", self.settings.name))
    }
}

fn invalid(reason: &str) -> ProviderError {
    ProviderError::Refused(format!("the ID token is not valid: {reason}"))
}

/// A provider that is sent `max_age` must answer with `auth_time`, so one that does not has ignored the request.
fn check_fresh(token: &IdToken<'_>, since: Timestamp) -> Result<(), ProviderError> {
    let fresh = seconds(since.minus(CLOCK_SKEW))..=seconds(SystemClock.now().plus(CLOCK_SKEW));
    match token.auth_time() {
        Some(time) if fresh.contains(&time) => Ok(()),
        Some(_) => Err(invalid("its auth_time shows no fresh sign-in, or the provider's clock is wrong")),
        None => Err(invalid("it has no auth_time, although max_age was sent")),
    }
}

fn seconds(time: Timestamp) -> f64 {
    Duration::from_millis(time.millis()).as_secs_f64()
}
