//! `GET /v1/verify?group=a&group=b`: is the caller in any of these groups?

use actix_web::http::StatusCode;
use actix_web::web::Query;
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;

use crate::envelope::Envelope;
use crate::guard;

pub async fn verify(http: HttpRequest) -> HttpResponse {
    // A misspelt parameter must not turn into "any consumer will do".
    let pairs = Query::<Vec<(String, String)>>::from_query(http.query_string()).map(Query::into_inner);
    let Some(pairs) = pairs.ok().filter(|pairs| pairs.iter().all(|(name, _)| name == "group")) else {
        return Envelope::GUARD.failure(StatusCode::BAD_REQUEST, "BAD_REQUEST", "the only parameter is group");
    };
    let groups: Vec<String> = pairs.into_iter().map(|(_, group)| group).collect();
    match guard::caller(&http) {
        Some(caller) if groups.is_empty() || groups.iter().any(|group| caller.is_in(group)) => {
            let mut response = Envelope::GUARD.success(&json!({ "username": *caller.name }));
            if let Ok(name) = caller.name.as_bytes().try_into() {
                response
                    .headers_mut()
                    .insert(actix_web::http::header::HeaderName::from_static("x-consumer-username"), name);
            }
            response
        }
        _ => {
            let route = format!("{} {}", http.method(), http.match_pattern().unwrap_or_default());
            guard::forbidden(&http, &route, &Envelope::GUARD, &groups.join(" or "))
        }
    }
}
