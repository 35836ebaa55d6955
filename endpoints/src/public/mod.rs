//! What every request to the public listener passes: CORS, the client's real address, and a rate limit.

mod settings;

use std::net::IpAddr;
use std::time::Duration;

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, HttpRequest, HttpResponse, web};
use serde_json::{Value, json};

pub use settings::{Network, PublicSettings};

use crate::visitors::Visitor;
use crate::{Shared, forms};

/// A request extension: the client's address, behind any trusted proxies.
pub(crate) struct ClientAddress(pub IpAddr);

/// Each proxy appends whom it heard from, so the list is believed from the right, for as long as the speaker is trusted.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[Network]) -> IpAddr {
    // The client writes the start of a line, so no byte there may hide what the proxies have added.
    let hops: Vec<&[u8]> =
        headers.get_all("x-forwarded-for").flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).collect();
    let mut address = peer.to_canonical();
    for hop in hops.into_iter().rev().map(<[u8]>::trim_ascii).filter(|hop| !hop.is_empty()) {
        let bare = hop.strip_prefix(b"[").and_then(|rest| rest.strip_suffix(b"]")).unwrap_or(hop);
        match str::from_utf8(bare).ok().and_then(forms::ip_address) {
            Some(named) if trusted.iter().any(|network| network.contains(address)) => address = named,
            _ => break,
        }
    }
    address
}

pub(crate) async fn serve(
    shared: web::Data<Shared>,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    let settings = &shared.settings.public;
    let address =
        request.peer_addr().map(|peer| client_address(peer.ip(), request.headers(), &settings.trusted_proxies));
    if let Some(address) = address {
        request.extensions_mut().insert(ClientAddress(address));
    }
    let mut response = if request.method() == Method::OPTIONS {
        request.into_response(HttpResponse::Ok().json(json!({})))
    } else {
        match Visitor::admit(&shared, address, settings.requests_per_minute) {
            Ok(visitor) => visitor.serve(next.call(request)).await?,
            Err(wait) => {
                let refusal = rate_limited(request.request(), wait);
                request.into_response(refusal)
            }
        }
    };
    // Any origin will do, because no request here is authorised by a cookie.
    for (name, value) in [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, DELETE, OPTIONS"),
        (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "X-Requested-With, Content-Type, Authorization, X-Authenticated-User-Token",
        ),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, "Retry-After, Location"),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    Ok(response)
}

/// A refusal that no handler saw, in the words of the protocol that the path belongs to.
fn refusal(request: &HttpRequest, [matrix, sunbird]: [&str; 2], message: &str) -> Value {
    if request.path().starts_with("/_matrix/") {
        json!({ "errcode": matrix, "error": message })
    } else {
        json!({ "errcode": sunbird, "error": message, "err": message })
    }
}

pub(crate) fn rate_limited(request: &HttpRequest, wait: Duration) -> HttpResponse {
    retry_after(refusal(request, ["M_LIMIT_EXCEEDED", "ERR_RATE_LIMITED"], "Too many requests"), wait)
}

/// A 429 that names the wait in its body and in a header.
pub(crate) fn retry_after(mut body: Value, wait: Duration) -> HttpResponse {
    body["retry_after_ms"] = json!(wait.as_millis());
    let seconds = wait.as_millis().div_ceil(1000).to_string();
    HttpResponse::TooManyRequests().insert_header((header::RETRY_AFTER, seconds)).json(body)
}

pub(crate) async fn no_route(request: HttpRequest) -> HttpResponse {
    HttpResponse::NotFound().json(refusal(&request, ["M_UNRECOGNIZED", "ERR_NOT_FOUND"], "No such route"))
}

pub(crate) async fn wrong_method(request: HttpRequest) -> HttpResponse {
    let body = refusal(&request, ["M_UNRECOGNIZED", "ERR_METHOD_NOT_ALLOWED"], "This route takes another method");
    HttpResponse::MethodNotAllowed().json(body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_is_believed_only_from_a_trusted_proxy() {
        let trusted = ["10.0.0.0/8", "::1"].map(|network| Network::try_from(network.to_owned()).unwrap());
        for (peer, forwarded, expected) in [
            ("203.0.113.1", "198.51.100.1", "203.0.113.1"),
            ("10.0.0.1", "192.0.2.9, 198.51.100.1, 10.0.0.2", "198.51.100.1"),
            ("::ffff:10.0.0.1", "[2001:db8::1]:4711", "2001:db8::1"),
            ("::1", "198.51.100.1, unknown", "::1"),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert(header::X_FORWARDED_FOR, HeaderValue::from_static(forwarded));
            assert_eq!(client_address(peer.parse().unwrap(), &headers, &trusted).to_string(), expected);
        }
    }
}
