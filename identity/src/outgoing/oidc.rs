//! An OpenID Connect provider, with us as its client: the code flow with PKCE and a nonce.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use openidconnect::core::{CoreAuthenticationFlow, CoreClient, CoreJwsSigningAlgorithm, CoreProviderMetadata};
use openidconnect::{
    AsyncHttpClient, AuthorizationCode, ClaimsVerificationError, ClientId, ClientSecret, CsrfToken, EndpointMaybeSet,
    EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, IssuerUrl, Nonce, PkceCodeChallenge, PkceCodeVerifier,
    RedirectUrl, RequestTokenError, Scope, TokenResponse,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use url::Url;

use super::{SafeUrl, plain_http_client, read_limited, with_causes};
use crate::Unavailable;
use crate::model::Subject;
use crate::passwords::Password;

/// How long a withdrawn signing key can still be trusted. A new one is fetched when it first appears.
const REDISCOVER_AFTER: Duration = Duration::from_mins(10);
const LARGEST_ANSWER: usize = 1 << 20;

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OidcSettings {
    /// What pages, logs and the command line call this provider.
    pub name: String,
    /// The issuer's URL, exactly as its discovery document gives it.
    pub issuer: SafeUrl,
    /// Our client id there. Register `<base_url>/oidc/callback` as its redirect URI.
    pub client_id: String,
    /// Our client secret there.
    #[serde(skip_serializing)]
    pub client_secret: Option<Password>,
    /// Scopes to ask for beside `openid`.
    #[serde(default = "usual_scopes")]
    pub scopes: Vec<String>,
    /// Whether a person whom we do not know gets a new account.
    #[serde(default)]
    pub create_accounts: bool,
    /// The certificates to trust. Default: the system's.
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
    algorithms: Vec<CoreJwsSigningAlgorithm>,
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

    /// The URL to send a person to. With `afresh`, the provider is asked not to rely on its own session.
    pub async fn begin(&self, state: &str, afresh: bool) -> Result<(Url, PendingLogin), Unavailable> {
        let discovered = self.current().await?;
        let ((challenge, verifier), state) = (PkceCodeChallenge::new_random_sha256(), CsrfToken::new(state.to_owned()));
        let request =
            discovered.client.authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, Nonce::new_random);
        let scopes = self.settings.scopes.iter().filter(|scope| *scope != "openid").cloned().map(Scope::new);
        let request = request.add_scopes(scopes).set_pkce_challenge(challenge);
        let (url, _, nonce) =
            if afresh { request.add_prompt(openidconnect::core::CoreAuthPrompt::Login) } else { request }.url();
        Ok((url, PendingLogin { nonce, verifier }))
    }

    /// Trades the callback's code for an ID token, and checks its signature, issuer, audience, time and nonce.
    pub async fn finish(&self, code: &str, pending: PendingLogin) -> Result<Claims, ProviderError> {
        let discovered = self.current().await?;
        let request = discovered
            .client
            .exchange_code(AuthorizationCode::new(code.to_owned()))
            .map_err(|error| self.outage(&error))?;
        let tokens =
            request.set_pkce_verifier(pending.verifier).request_async(&self.http).await.map_err(
                |error| match error {
                    RequestTokenError::ServerResponse(refusal) => {
                        ProviderError::Refused(format!("the provider refused the code: {}", refusal.error()))
                    }
                    // The parser's words may quote a token.
                    RequestTokenError::Parse(..) => Unavailable::new(format_args!(
                        "OIDC provider {}: its token response cannot be read",
                        self.settings.name
                    ))
                    .into(),
                    other => self.outage(&other).into(),
                },
            )?;
        let token =
            tokens.id_token().ok_or_else(|| ProviderError::Refused("the provider sent no ID token".to_owned()))?;
        let verify = |with: &Discovered| {
            token.claims(&with.client.id_token_verifier().set_allowed_algs(with.algorithms.clone()), &pending.nonce)
        };
        let claims = match verify(&discovered) {
            // The provider may have rotated its keys.
            Err(ClaimsVerificationError::SignatureVerification(_)) => verify(&*self.discover().await?),
            claims => claims,
        };
        let claims = claims
            .map_err(|error| ProviderError::Refused(format!("the ID token is not valid: {}", with_causes(&error))))?;
        let subject = self
            .subject(claims.subject())
            .ok_or_else(|| ProviderError::Refused("the ID token's subject is not usable".to_owned()))?;
        Ok(Claims {
            subject,
            username: claims.preferred_username().map(|name| name.to_string()),
            name: claims.name().and_then(|names| names.get(None)).map(|name| name.to_string()),
            email: claims.email().filter(|_| claims.email_verified() == Some(true)).map(|email| email.to_string()),
        })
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
        let metadata = Box::pin(CoreProviderMetadata::discover_async(issuer, &self.http))
            .await
            .map_err(|error| self.outage(&error))?;
        let mut algorithms = metadata.id_token_signing_alg_values_supported().clone();
        algorithms.retain(|algorithm| *algorithm != CoreJwsSigningAlgorithm::None);
        let secret = settings.client_secret.as_ref().map(|secret| ClientSecret::new(secret.expose().to_owned()));
        let client = CoreClient::from_provider_metadata(metadata, ClientId::new(settings.client_id.clone()), secret);
        let client = client.set_redirect_uri(RedirectUrl::from_url(self.callback.clone()));
        let discovered = Arc::new(Discovered { client, algorithms, at: Instant::now() });
        *self.discovered.lock() = Some(Arc::clone(&discovered));
        Ok(discovered)
    }

    fn outage(&self, error: &(dyn std::error::Error + 'static)) -> Unavailable {
        Unavailable::new(format_args!("OIDC provider {}: {}", self.settings.name, with_causes(error)))
    }
}

/// Lets the `openidconnect` crate use our one HTTP client.
struct Http(reqwest::Client);

impl<'a> AsyncHttpClient<'a> for Http {
    type Error = Unavailable;
    type Future = BoxFuture<'a, Result<HttpResponse, Unavailable>>;

    fn call(&'a self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let request = reqwest::Request::try_from(request)?;
            if !SafeUrl::is_safe(request.url()) {
                return Err(Unavailable::new("its discovery document names an endpoint without https"));
            }
            let response = self.0.execute(request).await?;
            let mut answer = HttpResponse::default();
            (*answer.status_mut(), *answer.headers_mut()) = (response.status(), response.headers().clone());
            *answer.body_mut() = read_limited(response, LARGEST_ANSWER).await?;
            Ok(answer)
        })
    }
}
