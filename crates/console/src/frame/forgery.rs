//! No handler sees a change unless it comes from one of our own forms, in the browser that was given that form.

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, StatusCode};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, web};
use chatauth_endpoints::listening::read_body;
use chatauth_identity::Unavailable;
use chatauth_identity::tls::is_loopback;
use subtle::ConstantTimeEq;
use url::{Position, Url};

use super::cookie;
use super::form::Form;
use super::problem::{Outcome, Problem};
use super::repeats::act_once;
use super::visit::Visit;
use crate::paths;

pub(crate) async fn check(
    visit: Visit,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    if [Method::GET, Method::HEAD].contains(request.method()) {
        return next.call(request).await;
    }
    let (form, body) = match checked_form(&visit, &mut request).await {
        Ok(checked) => checked,
        Err(problem) => return Ok(request.error_response(problem)),
    };
    let may_repeat = form.get("once").is_empty() || [paths::LOGOUT, paths::DRY_RUN].contains(&visit.path());
    request.extensions_mut().insert(form);
    if may_repeat { next.call(request).await } else { Box::pin(act_once(&visit, &body, request, next)).await }
}

impl Visit {
    /// For the forms of the page that answers. A browser without a cookie gets one now.
    pub(super) fn form_token(&self) -> Result<String, Unavailable> {
        self.cookie().ensure_mark()?;
        Ok(self.tokens_of(&self.cookie().current()).unwrap_or_default().join("."))
    }

    /// One for the browser, and one for whoever is signed in there.
    fn tokens_of(&self, cookie: &cookie::Content) -> Option<[String; 2]> {
        let (mark, sessions) = (cookie.mark()?, &self.web.sessions);
        Some([
            sessions.record_key("form of browser", mark),
            sessions.record_key("form of person", &format!("{mark} {}", cookie.holder())),
        ])
    }

    /// An old tab must not act for the next person. But it can sign anyone in or out.
    fn accepts(&self, token: &str) -> bool {
        let Some((right, given)) = self.tokens_of(self.cookie().sent()).zip(token.split_once('.')) else {
            return false;
        };
        let is_right = |place: usize, given: &str| bool::from(right[place].as_bytes().ct_eq(given.as_bytes()));
        is_right(0, given.0) && (self.is_way_in_or_out() || is_right(1, given.1))
    }

    pub(super) fn is_way_in_or_out(&self) -> bool {
        paths::WAYS_IN_AND_OUT.contains(&self.path())
    }
}

async fn checked_form(visit: &Visit, request: &mut ServiceRequest) -> Outcome<(Form, web::Bytes)> {
    let base_url = &visit.settings.base_url;
    if !is_from_us(base_url, request.headers()) {
        tracing::warn!("refused a form from another origin; console.base_url must be the URL that browsers use");
        let text = format!("Nothing was changed. These pages take forms only at {base_url}");
        return Err(Problem::new(StatusCode::FORBIDDEN, "That form came from another site", text)
            .leading_to("Go there", base_url.as_str()));
    }
    let unread = |cause: String| {
        Problem::new(StatusCode::BAD_REQUEST, "That form could not be read", format!("Nothing was changed: {cause}."))
    };
    let payload = request.extract::<web::Payload>().await.map_err(|error| unread(error.to_string()))?;
    let body = read_body(payload).await.map_err(|error| unread(error.to_string()))?;
    let form = Form::parse(&body);
    visit.came_from(form.get("here"));
    if !visit.accepts(form.get("csrf")) {
        let text = "Nothing was changed. You may have signed in or out in another tab, or your browser may be blocking cookies.";
        return Err(Problem::new(StatusCode::FORBIDDEN, "That form has expired", text)
            .leading_to("Try again", visit.here().as_str()));
    }
    Ok((form, body))
}

/// A client that sends no `Origin` is no browser, and is left to the token.
fn is_from_us(base_url: &Url, headers: &HeaderMap) -> bool {
    let Some(origin) = headers.get(header::ORIGIN) else {
        return headers.get("sec-fetch-site").is_none_or(|site| site == "same-origin" || site == "none");
    };
    if origin == "null" {
        // A proxy has added `Referrer-Policy: no-referrer`.
        return headers.get("sec-fetch-site").is_some_and(|site| site == "same-origin");
    }
    let Some(origin) = origin.to_str().ok().and_then(|origin| Url::parse(origin).ok()) else { return false };
    let is_local = |url: &Url| url.scheme() == base_url.scheme() && url.host_str().is_some_and(is_loopback);
    let is_the_host =
        headers.get(header::HOST).is_some_and(|host| *host == origin[Position::BeforeHost..Position::AfterPort]);
    // A console on loopback is also reached as `localhost`, and through a tunnel on another port.
    origin.origin() == base_url.origin() || (is_local(base_url) && is_local(&origin) && is_the_host)
}
