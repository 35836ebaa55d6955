use actix_web::HttpResponse;
use chatauth_identity::Unavailable;

pub fn outage(cause: &Unavailable) -> HttpResponse {
    tracing::error!(cause = cause.to_string(), "cannot serve a chat server's request");
    HttpResponse::ServiceUnavailable().content_type("text/plain").body("unavailable")
}

/// `cause` names a field, and never quotes a value.
pub fn malformed(cause: &str) -> HttpResponse {
    tracing::warn!(cause, "malformed request from a chat server");
    HttpResponse::BadRequest().content_type("text/plain").body(cause.to_owned())
}
