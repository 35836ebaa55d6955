use actix_web::{HttpRequest, HttpResponse, web};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Medium, TokenSecret};
use chatauth_identity::{Identity, Session, SignedIn};
use serde_json::json;

use super::error::Error;
use super::fields::Fields;
use crate::{Shared, guard};

pub type Outcome = Result<HttpResponse, Error>;

/// A client's request.
pub struct Call {
    pub http: HttpRequest,
    pub shared: web::Data<Shared>,
    pub source: Source,
    pub fields: Fields,
}

impl Call {
    pub fn identity(&self) -> &Identity {
        &self.shared.identity
    }

    /// The specification parts its query once with `&` and once with a second `?`.
    pub fn query(&self, name: &str) -> Option<&str> {
        self.http.query_string().split(['&', '?']).find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }

    pub fn medium(&self) -> Result<Medium, Error> {
        match self.query("medium") {
            Some("email") => Ok(Medium::Email),
            Some("sms") => Ok(Medium::Phone),
            Some(_) => Err(Error::invalid("medium must be email or sms")),
            None => Err(Error::missing("medium")),
        }
    }

    pub fn offered_token(&self) -> Option<&str> {
        let own_header = || self.http.headers().get("x-authenticated-user-token")?.to_str().ok();
        guard::authorization(&self.http, "Bearer").or_else(own_header)
    }

    pub fn token(&self) -> Result<TokenSecret, Error> {
        self.offered_token().and_then(TokenSecret::parse).ok_or_else(Error::bad_token)
    }

    pub async fn session(&self) -> Result<Session, Error> {
        self.identity().tokens.session(&self.token()?).await.map_err(|error| Error::of_token(&error))
    }

    /// `name@server`, for users and rooms alike.
    pub fn address_of(&self, name: &str) -> String {
        format!("{name}@{}", self.shared.settings.public.server_name)
    }

    pub fn welcome(&self, signed_in: &SignedIn) -> HttpResponse {
        let username = signed_in.account.login.as_str();
        HttpResponse::Ok().json(json!({
            "username": username,
            "userAddress": self.address_of(username),
            "userId": self.address_of(username),
            "deviceId": signed_in.device_id,
            "authenticatedUserToken": signed_in.token.expose(),
        }))
    }
}
