//! An OpenID Connect provider, with us as its client: the code flow with PKCE and a nonce.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use openidconnect::core::{
    self, CoreAuthPrompt, CoreAuthenticationFlow, CoreClient, CoreJsonWebKey, CoreJwsSigningAlgorithm,
};
use openidconnect::{
    AdditionalProviderMetadata, AsyncHttpClient, ClientId, ClientSecret, CsrfToken, EndpointMaybeSet, EndpointNotSet,
    EndpointSet, HttpRequest, HttpResponse, IssuerUrl, JsonWebKey, Nonce, PkceCodeChallenge, PkceCodeVerifier,
    ProviderMetadata, RedirectUrl, Scope,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::id_token::{IdToken, SigningKeys, Unverified};
use super::{SafeUrl, plain_http_client, read_limited, with_causes};
use crate::Unavailable;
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

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;

type Metadata = ProviderMetadata<
    IssuerSupport,
    core::CoreAuthDisplay,
    core::CoreClientAuthMethod,
    core::CoreClaimName,
    core::CoreClaimType,
    core::CoreGrantType,
    core::CoreJweContentEncryptionAlgorithm,
    core::CoreJweKeyManagementAlgorithm,
    CoreJsonWebKey,
    core::CoreResponseMode,
    core::CoreResponseType,
    core::CoreSubjectIdentifierType,
>;

/// RFC 9207's addition to the discovery document.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct IssuerSupport {
    #[serde(default)]
    authorization_response_iss_parameter_supported: Value,
}

impl AdditionalProviderMetadata for IssuerSupport {}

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
    nonce: Nonce,
    verifier: PkceCodeVerifier,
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
    client: Client,
    keys: SigningKeys,
    sends_issuer: bool,
    at: Instant,
}

pub struct Provider {
    pub settings: OidcSettings,
    callback: Url,
    http: Http,
    discovered: Mutex<Option<Arc<Discovered>>>,
}

impl Provider {
    /// Makes no connection. An error starts with the key at fault.
    pub fn new(settings: &OidcSettings, callback: Url) -> Result<Self, String> {
        let http = Http(plain_http_client(settings.ca_file.as_deref())?);
        Ok(Self { settings: settings.clone(), callback, http, discovered: Mutex::default() })
    }

    /// Where people sign in. Asking this also shows whether discovery works.
    pub async fn authorization_endpoint(&self) -> Result<Url, Unavailable> {
        Ok(self.current().await?.client.auth_uri().url().clone())
    }

    /// The URL to send a person to. With `afresh`, the provider must not rely on its own session.
    pub async fn begin(&self, state: &str, afresh: bool) -> Result<(Url, PendingLogin), Unavailable> {
        let discovered = self.current().await?;
        let ((challenge, verifier), state) = (PkceCodeChallenge::new_random_sha256(), CsrfToken::new(state.to_owned()));
        let request =
            discovered.client.authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, Nonce::new_random);
        let scopes = self.settings.scopes.iter().filter(|scope| *scope != "openid").cloned().map(Scope::new);
        let request = request.add_scopes(scopes).set_pkce_challenge(challenge);
        let (url, _, nonce) =
            if afresh { request.add_prompt(CoreAuthPrompt::Login).set_max_age(Duration::ZERO) } else { request }.url();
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
        let unverified = Unverified::parse(&text).ok_or_else(|| invalid("it is no signed JWT"))?;
        let token = match unverified.verify(&discovered.keys) {
            Some(token) => token,
            // The provider may have rotated its keys.
            None => unverified.verify(&self.discover().await?.keys).ok_or_else(|| invalid("its signature is wrong"))?,
        };
        let subject =
            token.check(discovered.client.id_token_verifier(), &pending.nonce).map_err(|reason| invalid(&reason))?;
        let subject = self.subject(&subject).ok_or_else(|| invalid("its subject is not usable"))?;
        pending.fresh_since.map(|since| check_fresh(&token, since)).transpose()?;
        Ok(Claims { subject, username: token.username(), name: token.name(), email: token.verified_email() })
    }

    /// The ID token for a code, as it was sent. Nothing else in the answer is read, so nothing else can spoil it.
    async fn redeem(
        &self,
        with: &Discovered,
        code: &str,
        verifier: &PkceCodeVerifier,
    ) -> Result<String, ProviderError> {
        let endpoint = with.client.token_uri().ok_or_else(|| self.unavailable("it names no token endpoint"))?;
        let mut request = self.http.0.post(endpoint.url().clone()).header(reqwest::header::ACCEPT, "application/json");
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", verifier.secret()),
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
        let request = request.form(&form).build().map_err(|error| self.outage(&error))?;
        let answer = self.http.send(request).await.map_err(|cause| self.unavailable(cause))?;
        let body: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
        match (body["error"].as_str(), body["id_token"].as_str()) {
            (_, Some(token)) if answer.status().is_success() => Ok(token.to_owned()),
            (Some(error), _) if OUTAGES.contains(&error) => Err(self.unavailable(error).into()),
            (Some(error), _) => Err(ProviderError::Refused(format!("the provider refused the code: {error}"))),
            _ if answer.status().is_success() && body.is_object() => {
                Err(ProviderError::Refused("the provider sent no ID token".to_owned()))
            }
            _ => Err(self.unavailable(format_args!("its token response ({}) cannot be read", answer.status())).into()),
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
        let settings = &self.settings;
        let issuer = IssuerUrl::new(settings.issuer.as_written().to_owned()).map_err(|error| self.outage(&error))?;
        let metadata =
            Box::pin(Metadata::discover_async(issuer, &self.http)).await.map_err(|error| self.outage(&error))?;
        let mut algorithms = metadata.id_token_signing_alg_values_supported().clone();
        algorithms.retain(|algorithm| *algorithm != CoreJwsSigningAlgorithm::None);
        let keys = SigningKeys {
            algorithms,
            published: metadata.jwks().keys().clone(),
            client_secret: settings
                .client_secret
                .as_ref()
                .map(|secret| CoreJsonWebKey::new_symmetric(secret.expose().into())),
        };
        let sends_issuer = metadata.additional_metadata().authorization_response_iss_parameter_supported == true;
        let secret = settings.client_secret.as_ref().map(|secret| ClientSecret::new(secret.expose().to_owned()));
        let client = CoreClient::from_provider_metadata(metadata, ClientId::new(settings.client_id.clone()), secret);
        let client = client.set_redirect_uri(RedirectUrl::from_url(self.callback.clone()));
        let discovered = Arc::new(Discovered { client, keys, sends_issuer, at: Instant::now() });
        *self.discovered.lock() = Some(Arc::clone(&discovered));
        Ok(discovered)
    }

    fn outage(&self, error: &(dyn std::error::Error + 'static)) -> Unavailable {
        self.unavailable(with_causes(error))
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
    let seconds = |time: Timestamp| Duration::from_millis(time.millis()).as_secs_f64();
    let fresh = seconds(since.minus(CLOCK_SKEW))..=seconds(SystemClock.now().plus(CLOCK_SKEW));
    match token.auth_time() {
        Some(time) if fresh.contains(&time) => Ok(()),
        Some(_) => Err(invalid("its auth_time shows no fresh sign-in, or the provider's clock is wrong")),
        None => Err(invalid("it has no auth_time, although max_age was sent")),
    }
}

/// Lets the `openidconnect` crate use our one HTTP client.
struct Http(reqwest::Client);

impl Http {
    async fn send(&self, request: reqwest::Request) -> Result<HttpResponse, Unavailable> {
        if !SafeUrl::is_safe(request.url()) {
            return Err(Unavailable::new("its discovery document names an endpoint without https"));
        }
        let response = self.0.execute(request).await?;
        let status = response.status();
        if status.is_server_error() || matches!(status.as_u16(), 408 | 429) {
            return Err(Unavailable::new(format_args!("it answered {status}")));
        }
        let mut answer = HttpResponse::default();
        (*answer.status_mut(), *answer.headers_mut()) = (status, response.headers().clone());
        *answer.body_mut() = read_limited(response, LARGEST_ANSWER).await?;
        Ok(answer)
    }
}

impl<'a> AsyncHttpClient<'a> for Http {
    type Error = Unavailable;
    type Future = BoxFuture<'a, Result<HttpResponse, Unavailable>>;

    fn call(&'a self, request: HttpRequest) -> Self::Future {
        Box::pin(async move { self.send(request.try_into()?).await })
    }
}
