//! Matrix's integration-manager API, and Element's older dialect of it.

mod address_rule;
mod discovery;
mod homeserver;
mod srv;

use actix_web::http::{Method, StatusCode};
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use chatauth_identity::model::TokenSecret;
use chatauth_identity::{LoginError, Refusal, Unavailable};
use serde_json::{Value, json};

pub use homeserver::HomeserverUrl;
pub(crate) use homeserver::Homeservers;

use crate::body::{self, BodyError, within_deadline};
use crate::route::{Access, Route};
use crate::{Shared, forms, guard};
pub use discovery::ServerName;

const PROTOCOL: &str = "integrations";

pub(crate) fn routes() -> Vec<Route> {
    let path = |rest: &str| format!("/_matrix/integrations/v1/{rest}");
    vec![
        Route::new(Method::POST, path("account/register"), Access::Anyone, register),
        Route::new(Method::POST, path("register"), Access::Anyone, register),
        Route::new(Method::GET, path("account"), Access::Anyone, account),
        Route::new(Method::POST, path("account/logout"), Access::Anyone, logout),
        Route::new(Method::POST, path("logout"), Access::Anyone, logout),
    ]
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("The body is not JSON")]
    NotJson,
    #[error("The body is too large")]
    TooLarge,
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{0} is not valid")]
    Invalid(&'static str),
    #[error("No token was given")]
    NoToken,
    /// One answer for every cause, so that nobody can probe hosts through us.
    #[error("The token is not recognised")]
    UnknownToken,
    #[error("The service is unavailable; try again later")]
    Unavailable,
}

impl From<LoginError> for Failure {
    fn from(error: LoginError) -> Self {
        match error.refusal() {
            Refusal::Unavailable(cause) => cause.into(),
            Refusal::Failed | Refusal::Denied | Refusal::Expired | Refusal::SecondFactor | Refusal::Throttled(_) => {
                Self::UnknownToken
            }
        }
    }
}

impl From<Unavailable> for Failure {
    fn from(cause: Unavailable) -> Self {
        tracing::error!(cause = cause.to_string(), "cannot serve an integration request");
        Self::Unavailable
    }
}

impl ResponseError for Failure {
    fn error_response(&self) -> HttpResponse {
        let (status, errcode) = match self {
            Self::NotJson => (StatusCode::BAD_REQUEST, "M_NOT_JSON"),
            Self::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "M_TOO_LARGE"),
            Self::Missing(_) => (StatusCode::BAD_REQUEST, "M_MISSING_PARAM"),
            Self::Invalid(_) => (StatusCode::BAD_REQUEST, "M_INVALID_PARAM"),
            Self::NoToken => (StatusCode::UNAUTHORIZED, "M_MISSING_TOKEN"),
            Self::UnknownToken => (StatusCode::UNAUTHORIZED, "M_UNKNOWN_TOKEN"),
            Self::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "M_UNKNOWN"),
        };
        HttpResponse::build(status).json(json!({ "errcode": errcode, "error": self.to_string() }))
    }
}

async fn register(http: HttpRequest, payload: Payload, shared: Data<Shared>) -> Result<HttpResponse, Failure> {
    let bytes = body::read_json(payload)
        .await
        .map_err(|error| if error == BodyError::TooLarge { Failure::TooLarge } else { Failure::NotJson })?;
    let object: Value = serde_json::from_slice(&bytes).map_err(|_| Failure::NotJson)?;
    let text = |field| match &object[field] {
        Value::Null => Err(Failure::Missing(field)),
        value => value.as_str().filter(|text| (1..=4096).contains(&text.len())).ok_or(Failure::Invalid(field)),
    };
    let (openid, server_name) = (text("access_token")?, text("matrix_server_name")?);
    let (identity, source) = (&shared.identity, guard::source(&http, PROTOCOL));
    let issued = if server_name == shared.settings.public.server_name {
        let openid = TokenSecret::parse(openid).ok_or(Failure::UnknownToken)?;
        within_deadline(identity.tokens.integration_token_for_own(&source, &openid)).await?
    } else {
        let server = ServerName::parse(server_name).ok_or(Failure::Invalid("matrix_server_name"))?;
        let exchange = async {
            let answer = shared.homeservers.ask(&shared.settings.public.homeservers, &server, openid).await;
            identity.tokens.integration_token_for_stranger(&source, server_name, answer).await
        };
        within_deadline(Box::pin(exchange)).await?
    };
    Ok(HttpResponse::Ok().json(json!({ "token": issued.secret.expose(), "scalar_token": issued.secret.expose() })))
}

async fn account(http: HttpRequest, shared: Data<Shared>) -> Result<HttpResponse, Failure> {
    let user_id = within_deadline(shared.identity.tokens.integration_user(&token(&http)?)).await?;
    Ok(HttpResponse::Ok().json(json!({ "user_id": user_id })))
}

async fn logout(http: HttpRequest, shared: Data<Shared>) -> Result<HttpResponse, Failure> {
    within_deadline(shared.identity.tokens.end_integration_token(&guard::source(&http, PROTOCOL), &token(&http)?))
        .await?;
    Ok(HttpResponse::Ok().json(json!({})))
}

fn token(http: &HttpRequest) -> Result<TokenSecret, Failure> {
    let in_query = forms::query(http, &["access_token", "scalar_token"]);
    TokenSecret::parse(guard::authorization(http, "Bearer").or(in_query.as_deref()).ok_or(Failure::NoToken)?)
        .ok_or(Failure::UnknownToken)
}
