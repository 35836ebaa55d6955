//! No handler sees a change unless it comes from one of our own forms, in the browser that was given that form.

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, StatusCode};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, web};
use chatauth_endpoints::listening::read_body;
use chatauth_identity::tls::is_loopback;
use url::{Position, Url};

use super::form::Form;
use super::problem::{Outcome, Problem};
use super::visit::Visit;

pub(crate) async fn check(
    visit: Visit,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        match checked_form(&visit, &mut request).await {
            Ok(form) => request.extensions_mut().insert(form),
            Err(problem) => return Ok(request.error_response(problem)),
        };
    }
    next.call(request).await
}

async fn checked_form(visit: &Visit, request: &mut ServiceRequest) -> Outcome<Form> {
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
    let form = Form::parse(&read_body(payload).await.map_err(|error| unread(error.to_string()))?);
    if !visit.cookie().accepts(form.get("csrf")) {
        let text = "Nothing was changed. You may have signed in or out in another tab, or your browser may be blocking cookies.";
        return Err(Problem::new(StatusCode::FORBIDDEN, "That form has expired", text)
            .leading_to("Try again", visit.here().as_str()));
    }
    Ok(form)
}

/// A client that sends no `Origin` is no browser, and is left to the token.
fn is_from_us(base_url: &Url, headers: &HeaderMap) -> bool {
    let Some(origin) = headers.get(header::ORIGIN) else {
        return headers.get("sec-fetch-site").is_none_or(|site| site == "same-origin" || site == "none");
    };
    let Some(origin) = origin.to_str().ok().and_then(|origin| Url::parse(origin).ok()) else { return false };
    let is_local = |url: &Url| url.scheme() == base_url.scheme() && url.host_str().is_some_and(is_loopback);
    let is_the_host =
        headers.get(header::HOST).is_some_and(|host| *host == origin[Position::BeforeHost..Position::AfterPort]);
    // A console on loopback is also reached as `localhost`, and through a tunnel on another port.
    origin.origin() == base_url.origin() || (is_local(base_url) && is_local(&origin) && is_the_host)
}
