//! What clients read to set themselves up.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde_json::json;

use super::params::Fault;
use super::reply;
use crate::frame::Visit;
use crate::paths;

pub(super) async fn configuration(visit: Visit) -> HttpResponse {
    let issuer = visit.issuer();
    let url = |path| format!("{issuer}{path}");
    let configuration = json!({
        "issuer": issuer,
        "authorization_endpoint": url(paths::AUTHORIZE),
        "token_endpoint": url(paths::TOKEN),
        "userinfo_endpoint": url(paths::USERINFO),
        "jwks_uri": url(paths::KEYS),
        "end_session_endpoint": url(paths::END_SESSION),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "none"],
        "code_challenge_methods_supported": ["S256"],
        "scopes_supported": ["openid", "profile", "email", "groups"],
        "prompt_values_supported": ["none", "login"],
        "claims_supported": [
            "iss", "sub", "aud", "exp", "iat", "nonce", "sid", "auth_time", "amr",
            "preferred_username", "name", "email", "email_verified", "groups",
        ],
        "claims_parameter_supported": false,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
    });
    reply::json(StatusCode::OK, &configuration)
}

pub(super) async fn keys(visit: Visit) -> Result<HttpResponse, Fault> {
    Ok(reply::json(StatusCode::OK, &visit.identity.signing_keys.published().await?))
}
