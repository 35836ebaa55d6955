//! The Sunbird messaging interface: chat clients sign up, sign in and create rooms.

mod codes;
mod error;
mod fields;
mod login;
mod register;
mod rooms;

use actix_web::http::Method;
use actix_web::{HttpRequest, HttpResponse, web};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Medium, TokenSecret};
use chatauth_identity::{Identity, Session, SignedIn};
use serde_json::json;

use crate::route::{Access, Route};
use crate::{Shared, body, guard};
use error::Error;
use fields::Fields;

type Outcome = Result<HttpResponse, Error>;

pub fn routes() -> Vec<Route> {
    vec![
        route("register", register::user),
        route("registerBot", register::bot),
        route("identity/code/request", codes::request),
        route("identity/code/validate", codes::validate),
        route("login", login::login),
        route("logout", login::logout),
        route("room/event/create", rooms::create),
    ]
}

fn route<F: Future<Output = Outcome> + 'static>(name: &str, handler: fn(Call) -> F) -> Route {
    let serve = move |http: HttpRequest, shared: web::Data<Shared>, payload: web::Payload| async move {
        let fields = Fields::parse(&body::read(payload).await?)?;
        let call = Call { source: guard::source(&http, "sunbird"), http, shared, fields };
        body::within_deadline(Box::pin(handler(call))).await
    };
    Route::new(Method::POST, format!("/msg/client/v1/{name}"), Access::Anyone, serve)
}

/// A client's request.
struct Call {
    http: HttpRequest,
    shared: web::Data<Shared>,
    source: Source,
    fields: Fields,
}

impl Call {
    fn identity(&self) -> &Identity {
        &self.shared.identity
    }

    /// The specification parts its query once with `&` and once with a second `?`.
    fn query(&self, name: &str) -> Option<&str> {
        self.http.query_string().split(['&', '?']).find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }

    fn medium(&self) -> Result<Medium, Error> {
        match self.query("medium") {
            Some("email") => Ok(Medium::Email),
            Some("sms") => Ok(Medium::Phone),
            Some(_) => Err(Error::invalid("medium must be email or sms")),
            None => Err(Error::missing("medium")),
        }
    }

    fn offered_token(&self) -> Option<&str> {
        let own_header = || self.http.headers().get("x-authenticated-user-token")?.to_str().ok();
        guard::authorization(&self.http, "Bearer").or_else(own_header)
    }

    fn token(&self) -> Result<TokenSecret, Error> {
        self.offered_token().and_then(TokenSecret::parse).ok_or_else(Error::bad_token)
    }

    async fn session(&self) -> Result<Session, Error> {
        self.identity().tokens.session(&self.token()?).await.map_err(|error| Error::of_token(&error))
    }

    /// `name@server`, for users and rooms alike.
    fn address_of(&self, name: &str) -> String {
        format!("{name}@{}", self.shared.settings.public.server_name)
    }

    fn welcome(&self, signed_in: &SignedIn) -> HttpResponse {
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
