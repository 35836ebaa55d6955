//! One request to the JSON API: its body, its token, and the deadline around its handler.

use std::pin::Pin;

use actix_web::web::{Bytes, Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, TokenSecret, UserId};
use chatauth_identity::{Identity, LoginError, Session, SignedIn};
use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use super::failure::Failure;
use super::fields::Fields;
use crate::public::PublicSettings;
use crate::{Shared, body, forms, guard};

pub type Reply = Result<Value, Failure>;
type Handler = Box<dyn FnOnce(Call) -> Pin<Box<dyn Future<Output = Reply>>>>;

pub struct Call {
    pub request: HttpRequest,
    pub source: Source,
    shared: Data<Shared>,
    body: Bytes,
}

impl Call {
    pub async fn serve(request: HttpRequest, payload: Payload, shared: Data<Shared>, handler: Handler) -> HttpResponse {
        let work = async {
            let (body, source) = (body::read_json(payload).await?, guard::source(&request, "matrix"));
            body::within(
                body::login_deadline(&shared.identity),
                handler(Self { request: request.clone(), source, shared, body }),
            )
            .await
        };
        match work.await {
            Ok(reply) => HttpResponse::Ok().json(reply),
            Err(failure) => failure.respond(&request),
        }
    }

    pub fn identity(&self) -> &Identity {
        &self.shared.identity
    }

    pub fn settings(&self) -> &PublicSettings {
        &self.shared.settings.public
    }

    pub fn fields(&self) -> Result<Fields, Failure> {
        match serde_json::from_slice(&self.body) {
            Ok(Value::Object(fields)) => Ok(Fields(fields)),
            Ok(_) => Err(Failure::bad("M_BAD_JSON", "The body must be a JSON object")),
            Err(_) => Err(Failure::bad("M_NOT_JSON", "The body is not JSON")),
        }
    }

    /// For a route whose body may be left out.
    pub fn optional_fields(&self) -> Result<Fields, Failure> {
        if self.body.is_empty() { Ok(Fields(Map::new())) } else { self.fields() }
    }

    pub fn query(&self, name: &str) -> Option<String> {
        forms::query(&self.request, &[name])
    }

    pub fn segment(&self, name: &str) -> String {
        percent_decode_str(self.request.match_info().query(name)).decode_utf8_lossy().into_owned()
    }

    /// `None` if the request brings no token.
    pub fn token(&self) -> Result<Option<TokenSecret>, Failure> {
        let text =
            guard::authorization(&self.request, "Bearer").map(str::to_owned).or_else(|| self.query("access_token"));
        text.map(|text| TokenSecret::parse(&text).ok_or_else(|| Failure::of_token(&LoginError::UnknownToken)))
            .transpose()
    }

    pub async fn optional_session(&self) -> Result<Option<Session>, Failure> {
        let Some(token) = self.token()? else { return Ok(None) };
        self.identity().tokens.session(&token).await.map(Some).map_err(|error| Failure::of_token(&error))
    }

    pub async fn session(&self) -> Result<Session, Failure> {
        self.optional_session().await?.ok_or_else(Failure::missing_token)
    }

    pub fn user_id(&self, account: &Account) -> String {
        UserId::of(&account.login, &self.settings().server_name).to_string()
    }

    /// The reply to a login or a registration.
    pub fn welcome(&self, account: &Account, device: Option<&SignedIn>) -> Value {
        let mut reply = json!({ "user_id": self.user_id(account), "home_server": self.settings().server_name });
        if let Some(device) = device {
            reply["access_token"] = device.token.expose().into();
            reply["device_id"] = device.device_id.as_str().into();
        }
        reply
    }
}
