//! `/v1/consumer/…`

use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Consumer, ConsumerName};
use chatauth_identity::{ConsumerError, Identity, Unavailable};
use secrecy::ExposeSecret;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::envelope::Envelope;
use crate::{Shared, body, guard};

const PAGE: usize = 1000;

enum Failure {
    BadRequest(String),
    Consumer(ConsumerError),
}

impl<E: Into<ConsumerError>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Consumer(error.into())
    }
}

struct Call<'a> {
    identity: &'a Identity,
    source: Source,
    http: &'a HttpRequest,
    /// The `request` inside the envelope.
    request: Value,
}

impl Call<'_> {
    /// A name that no consumer could have is one that none has.
    fn name(&self) -> Result<ConsumerName, Failure> {
        let name: String = self.http.match_info().load::<(String,)>().map_err(|_| ConsumerError::NotFound)?.0;
        Ok(name.try_into().map_err(|_| ConsumerError::NotFound)?)
    }

    fn optional<T: DeserializeOwned>(&self, field: &str) -> Result<Option<T>, Failure> {
        serde_json::from_value(self.request[field].clone())
            .map_err(|error| Failure::BadRequest(format!("request.{field}: {error}")))
    }

    fn required<T: DeserializeOwned>(&self, field: &str) -> Result<T, Failure> {
        self.optional(field)?.ok_or_else(|| Failure::BadRequest(format!("request.{field} is missing")))
    }

    fn credentials(&self, consumer: &Consumer) -> Result<Value, Unavailable> {
        let secret = self.identity.consumers.consumer_secret(consumer)?;
        Ok(json!({ "username": consumer.name, "key": consumer.key, "secret": secret.expose_secret() }))
    }
}

fn groups(consumer: &Consumer) -> Value {
    json!({ "username": consumer.name, "groups": consumer.groups })
}

/// `unknown` is the API's code for a consumer that does not exist.
async fn serve(
    (api, unknown): (&'static str, &str),
    (http, payload, shared): Parts,
    work: impl AsyncFnOnce(Call<'_>) -> Result<Value, Failure>,
) -> HttpResponse {
    let mut envelope = Envelope { api, msgid: Value::Null };
    let outcome = async {
        let bytes = body::read(payload).await.map_err(|error| Failure::BadRequest(error.to_string()))?;
        let body = if bytes.is_empty() {
            Some(json!({}))
        } else {
            serde_json::from_slice(&bytes).ok().filter(Value::is_object)
        };
        let mut body = body.ok_or_else(|| Failure::BadRequest("the body is not a JSON object".to_owned()))?;
        envelope.msgid = Envelope::msgid_in(&body);
        let call = Call {
            identity: &shared.identity,
            source: guard::source(&http, "admin"),
            http: &http,
            request: body["request"].take(),
        };
        body::within_deadline(work(call)).await
    };
    match outcome.await {
        Ok(result) => envelope.success(&result),
        Err(Failure::BadRequest(message)) => envelope.failure(StatusCode::BAD_REQUEST, "BAD_REQUEST", &message),
        Err(Failure::Consumer(error)) => match &error {
            ConsumerError::NotFound => envelope.failure(StatusCode::BAD_REQUEST, unknown, &error.to_string()),
            ConsumerError::Policy(_) => envelope.failure(StatusCode::BAD_REQUEST, "BAD_REQUEST", &error.to_string()),
            ConsumerError::Unavailable(cause) => {
                tracing::error!(cause = cause.to_string(), "cannot serve a consumer request");
                envelope.failure(StatusCode::INTERNAL_SERVER_ERROR, "INTERNAL_ERROR", "the store is unavailable")
            }
        },
    }
}

pub type Parts = (HttpRequest, Payload, Data<Shared>);

pub async fn create(api: &'static str, parts: Parts) -> HttpResponse {
    serve((api, "CONSUMER_GET_ERROR"), parts, async |call| {
        let consumer = call
            .identity
            .consumers
            .create_consumer(&call.source, &call.required("username")?, call.optional("groups")?)
            .await?;
        Ok(call.credentials(&consumer)?)
    })
    .await
}

pub async fn list(api: &'static str, parts: Parts) -> HttpResponse {
    serve((api, "CONSUMER_GET_ERROR"), parts, async |call| {
        let page = call.identity.consumers.consumers(call.optional("after")?.as_ref(), PAGE).await?;
        let next = page.get(PAGE - 1).map(|last| &last.name);
        Ok(json!({ "consumers": page.iter().map(groups).collect::<Value>(), "next": next }))
    })
    .await
}

pub async fn grant(api: &'static str, parts: Parts) -> HttpResponse {
    serve((api, "GROUP_ASSIGN_ERROR"), parts, async |call| {
        let granted = call.required("groups")?;
        Ok(groups(&call.identity.consumers.grant(&call.source, &call.name()?, granted).await?))
    })
    .await
}

pub async fn read(api: &'static str, parts: Parts) -> HttpResponse {
    serve((api, "GROUP_FETCH_ERROR"), parts, async |call| {
        Ok(groups(&call.identity.consumers.consumer(&call.name()?).await?))
    })
    .await
}

pub async fn rotate(api: &'static str, parts: Parts) -> HttpResponse {
    serve((api, "CONSUMER_GET_ERROR"), parts, async |call| {
        Ok(call.credentials(&call.identity.consumers.rotate(&call.source, &call.name()?).await?)?)
    })
    .await
}

pub async fn delete(api: &'static str, parts: Parts) -> HttpResponse {
    serve((api, "CONSUMER_GET_ERROR"), parts, async |call| {
        Ok(groups(&call.identity.consumers.delete_consumer(&call.source, &call.name()?).await?))
    })
    .await
}
