//! What stands before every handler: it checks the caller, and measures the request.

use std::sync::Arc;
use std::time::Instant;

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, HttpRequest, HttpResponse, web};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_identity::audit::{self, Source};
use chatauth_identity::{Caller, CallerError, CallerProof};
use serde_json::json;

use crate::body::{self, within_deadline};
use crate::envelope::Envelope;
use crate::public::ClientAddress;
use crate::route::{Access, Route};
use crate::{Listener, Shared};

pub struct Guard {
    listener: Listener,
    access: Access,
    admits_browsers: bool,
    outage: Option<fn() -> HttpResponse>,
    api: Option<&'static str>,
    label: Arc<str>,
    shared: Arc<Shared>,
}

impl Guard {
    pub fn new(listener: Listener, route: &Route, shared: Arc<Shared>) -> Self {
        let access = match route.access {
            _ if listener == Listener::Socket => Access::Anyone,
            Access::IfRequired(_) if !shared.settings.require_caller => Access::Anyone,
            access => access,
        };
        let label = format!("{} {}", route.method, route.path).into();
        Self {
            listener,
            access,
            admits_browsers: route.admits_browsers || listener == Listener::Public,
            outage: route.outage,
            api: route.api,
            label,
            shared,
        }
    }

    pub async fn serve(
        self: Arc<Self>,
        mut request: ServiceRequest,
        next: Next<BoxBody>,
    ) -> Result<ServiceResponse, Error> {
        let started = Instant::now();
        let response = match self.refusal(&mut request).await {
            Some(refusal) => request.into_response(refusal),
            None => next.call(request).await?,
        };
        if self.listener != Listener::Socket {
            self.shared.metrics.observe(&self.label, response.response(), started.elapsed());
        }
        Ok(response)
    }

    async fn refusal(&self, request: &mut ServiceRequest) -> Option<HttpResponse> {
        if let Some(refusal) = (!self.admits_browsers).then(|| refuse_browser(request.request())).flatten() {
            return Some(refusal);
        }
        let (Access::IfRequired(group) | Access::Always(group)) = self.access else { return None };
        match self.identify(request.request()).await {
            Ok(caller) => {
                let lacking = group.filter(|group| !caller.is_in(group));
                request.extensions_mut().insert(caller);
                let lacking = lacking?;
                let envelope = self.envelope(request).await;
                Some(forbidden(request.request(), &self.label, &envelope, lacking))
            }
            Err(CallerError::Refused(reason)) => {
                audit::refused_caller(&source(request.request(), "guard"), &self.label, reason);
                let message = "give a consumer's key and secret as Basic credentials, or a JWT signed with them";
                let mut response =
                    self.envelope(request).await.failure(StatusCode::UNAUTHORIZED, "UNAUTHORIZED", message);
                response
                    .headers_mut()
                    .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer, Basic realm=\"chatauth\""));
                Some(response)
            }
            Err(CallerError::Unavailable(cause)) => {
                tracing::error!(cause = cause.to_string(), "cannot check a caller");
                if let Some(outage) = self.outage {
                    return Some(outage());
                }
                let envelope = self.envelope(request).await;
                Some(envelope.failure(StatusCode::SERVICE_UNAVAILABLE, "INTERNAL_ERROR", "the store is unavailable"))
            }
        }
    }

    /// For a refusal only, since it uses up the body.
    async fn envelope(&self, request: &mut ServiceRequest) -> Envelope {
        let Some(api) = self.api else { return Envelope::GUARD };
        let read = async {
            let bytes = body::read(request.extract::<web::Payload>().await.ok()?).await.ok()?;
            serde_json::from_slice(&bytes).ok()
        };
        Envelope { api, msgid: Envelope::msgid_in(&read.await.unwrap_or_default()) }
    }

    async fn identify(&self, request: &HttpRequest) -> Result<Arc<Caller>, CallerError> {
        let pair;
        let proof = if let Some(jwt) = authorization(request, "Bearer") {
            CallerProof::Jwt(jwt)
        } else {
            let basic = authorization(request, "Basic").ok_or(CallerError::Refused("no credential"))?;
            pair = STANDARD.decode(basic).ok().and_then(|pair| String::from_utf8(pair).ok()).unwrap_or_default();
            let (key, secret) =
                pair.split_once(':').ok_or(CallerError::Refused("the Basic credential is not key:secret"))?;
            CallerProof::Basic { key, secret }
        };
        within_deadline(self.shared.identity.consumers.check_caller(proof)).await
    }
}

/// What follows `scheme` in the `Authorization` header.
pub fn authorization<'a>(request: &'a HttpRequest, scheme: &str) -> Option<&'a str> {
    let (given, credential) = request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| credential.trim())
}

/// Any web page can make a browser post to a loopback port, and browsers mark such requests.
pub fn refuse_browser(request: &HttpRequest) -> Option<HttpResponse> {
    request.headers().contains_key(header::ORIGIN).then(|| {
        tracing::warn!("refused a request with an Origin header: this listener is not for browsers");
        HttpResponse::Forbidden().json(json!({ "err": "denied" }))
    })
}

/// The answer to a consumer that lacks `group`.
pub fn forbidden(request: &HttpRequest, route: &str, envelope: &Envelope, group: &str) -> HttpResponse {
    audit::refused_caller(&source(request, "guard"), route, "the consumer lacks the group");
    envelope.failure(StatusCode::FORBIDDEN, "FORBIDDEN", &format!("this needs the group {group}"))
}

pub fn caller(request: &HttpRequest) -> Option<Arc<Caller>> {
    request.extensions().get().cloned()
}

/// The request's source, with the address of its connection, or the one that a trusted proxy names.
pub fn source(request: &HttpRequest, protocol: &'static str) -> Source {
    let forwarded = request.extensions().get().map(|ClientAddress(address)| *address);
    let address = forwarded.or_else(|| request.peer_addr().map(|peer| peer.ip().to_canonical()));
    Source { door: protocol, caller: caller(request).map(|caller| Arc::clone(&caller.name)), address }
}
