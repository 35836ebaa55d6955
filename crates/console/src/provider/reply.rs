//! Reading and answering requests that come from programs and other sites.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, ResponseError, web};
use chatauth_endpoints::listening::read_body;
use chatauth_identity::Unavailable;
use chatauth_identity::store::StoreError;
use serde_json::{Value, json};

use super::Provider;
use super::params::{Fault, Params};
use crate::frame::{Outcome, Problem, Visit, redirect};

/// No answer here depends on a cookie, so any site may read it.
pub(super) fn json(status: StatusCode, body: &Value) -> HttpResponse {
    let mut response = HttpResponse::build(status);
    response.insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")).insert_header((header::PRAGMA, "no-cache"));
    response.insert_header((header::ACCESS_CONTROL_EXPOSE_HEADERS, "WWW-Authenticate")).json(body)
}

pub(super) const UNAVAILABLE: Fault =
    Fault::new("temporarily_unavailable", "the store or a directory is not answering");

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.description)
    }
}

impl chatauth_identity::audit::Failure for Fault {
    fn is_outage(&self) -> bool {
        *self == UNAVAILABLE
    }
}

impl From<Unavailable> for Fault {
    fn from(cause: Unavailable) -> Self {
        tracing::error!(cause = cause.to_string(), "the OpenID provider met an outage");
        UNAVAILABLE
    }
}

impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        Unavailable::from(error).into()
    }
}

impl ResponseError for Fault {
    fn error_response(&self) -> HttpResponse {
        let (status, challenge) = match self.error {
            "invalid_client" => (StatusCode::UNAUTHORIZED, Some(r#"Basic realm="chatauth""#)),
            "invalid_token" => (StatusCode::UNAUTHORIZED, Some(r#"Bearer error="invalid_token""#)),
            "temporarily_unavailable" => (StatusCode::SERVICE_UNAVAILABLE, None),
            _ => (StatusCode::BAD_REQUEST, None),
        };
        let mut response = json(status, &json!({"error": self.error, "error_description": self.description}));
        if let Some(challenge) = challenge {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, header::HeaderValue::from_static(challenge));
        }
        response
    }
}

impl Visit {
    /// The provider's routes exist only while it is on.
    pub(super) fn provider(&self) -> Result<&Provider, Unavailable> {
        self.provider.as_ref().ok_or_else(|| Unavailable::new("the provider is off"))
    }

    pub(super) fn issuer(&self) -> String {
        crate::paths::base(&self.settings.base_url).to_owned()
    }
}

pub(super) async fn form(payload: web::Payload) -> Result<Params, Fault> {
    read_body(payload)
        .await
        .map(|body| Params::parse(&body))
        .map_err(|_| Fault::invalid("the body is too large, or was cut off"))
}

/// What follows this scheme in the `Authorization` header.
pub(super) fn credentials<'a>(request: &'a HttpRequest, scheme: &str) -> Option<&'a str> {
    let (named, rest) = request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    named.eq_ignore_ascii_case(scheme).then(|| rest.trim())
}

/// For a request that cannot safely be sent back to its client.
pub(super) fn misconfigured(fix: &str) -> Problem {
    Problem::new(
        StatusCode::BAD_REQUEST,
        "This app is not set up right",
        format!("Please tell your administrator: {fix}"),
    )
}

/// A browser sends our cookie with another site's link, but not with its form.
pub(super) async fn repeat_as_get(visit: Visit, payload: web::Payload) -> Outcome {
    let query = form(payload).await.ok().map(|params| params.without(&[])).filter(|query| query.len() < 16_000);
    Ok(redirect(&format!(
        "{}?{}",
        visit.path(),
        query.ok_or_else(|| misconfigured("The app's request is too large."))?
    )))
}

pub(super) async fn preflight() -> HttpResponse {
    let mut response = HttpResponse::NoContent();
    response.insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"));
    response.insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization")).finish()
}

pub(super) async fn wrong_method() -> HttpResponse {
    let mut response = Fault::invalid("use POST").error_response();
    *response.status_mut() = StatusCode::METHOD_NOT_ALLOWED;
    response.headers_mut().insert(header::ALLOW, header::HeaderValue::from_static("POST"));
    response
}
