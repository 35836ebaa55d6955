//! The types in a handler's signature. Each reads or writes a part of the exchange, and describes it in OpenAPI.

use std::future::{Ready, ready};

use actix_web::body::BoxBody;
use actix_web::{FromRequest, HttpRequest, HttpResponse, Responder, dev, web};
use futures_util::future::LocalBoxFuture;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::error::{AdminError, Outcome};
use crate::body;

/// The body of a request, or of a 200.
pub struct Json<T>(pub T);
/// The query, a parameter for each field of `T`.
pub struct Query<T>(pub T);
/// A 201.
pub struct Created<T>(pub T);
/// A 204.
pub struct NoContent;

/// Answers with what `work` gives, or with an outage if that takes too long.
pub async fn answer<T>(work: impl Future<Output = Outcome<T>>) -> Outcome<Json<T>> {
    body::within_deadline(work).await.map(Json)
}

pub trait Input {
    fn describe(operation: &mut Value);
}

pub trait Reply {
    /// The status, and OpenAPI's response object for it.
    fn describe(schemas: &mut SchemaGenerator) -> (u16, Value);
}

impl<T: DeserializeOwned> FromRequest for Json<T> {
    type Error = AdminError;
    type Future = LocalBoxFuture<'static, Outcome<Self>>;

    fn from_request(http: &HttpRequest, payload: &mut dev::Payload) -> Self::Future {
        let payload = web::Payload::from_request(http, payload);
        Box::pin(async {
            let payload = payload.await.map_err(AdminError::bad_request)?;
            let bytes = body::read(payload).await.map_err(AdminError::bad_request)?;
            serde_json::from_slice(&bytes).map(Self).map_err(AdminError::bad_request)
        })
    }
}

impl<T: JsonSchema> Input for Json<T> {
    fn describe(operation: &mut Value) {
        let content = json!({"application/json": {"schema": request_schema::<T>()}});
        operation["requestBody"] = json!({"required": true, "content": content});
    }
}

impl<T: DeserializeOwned> FromRequest for Query<T> {
    type Error = AdminError;
    type Future = Ready<Outcome<Self>>;

    fn from_request(http: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        ready(web::Query::from_query(http.query_string()).map(|query| Self(query.0)).map_err(AdminError::bad_request))
    }
}

impl<T: JsonSchema> Input for Query<T> {
    fn describe(operation: &mut Value) {
        let query = request_schema::<T>();
        let required = |name: &str| query["required"].as_array().is_some_and(|all| all.iter().any(|one| one == name));
        if let (Some(parameters), Some(fields)) =
            (operation["parameters"].as_array_mut(), query["properties"].as_object())
        {
            for (name, schema) in fields {
                parameters.push(json!({"name": name, "in": "query", "required": required(name), "schema": schema}));
            }
        }
    }
}

impl<T: Serialize> Responder for Json<T> {
    type Body = BoxBody;

    fn respond_to(self, _: &HttpRequest) -> HttpResponse {
        HttpResponse::Ok().json(self.0)
    }
}

impl<T: JsonSchema> Reply for Json<T> {
    fn describe(schemas: &mut SchemaGenerator) -> (u16, Value) {
        (200, response::<T>(schemas))
    }
}

impl<T: Serialize> Responder for Created<T> {
    type Body = BoxBody;

    fn respond_to(self, _: &HttpRequest) -> HttpResponse {
        HttpResponse::Created().json(self.0)
    }
}

impl<T: JsonSchema> Reply for Created<T> {
    fn describe(schemas: &mut SchemaGenerator) -> (u16, Value) {
        (201, response::<T>(schemas))
    }
}

impl Responder for NoContent {
    type Body = BoxBody;

    fn respond_to(self, _: &HttpRequest) -> HttpResponse {
        HttpResponse::NoContent().finish()
    }
}

impl Reply for NoContent {
    fn describe(_: &mut SchemaGenerator) -> (u16, Value) {
        (204, json!({"description": "Done"}))
    }
}

/// Written in place, because a type that is also in a reply has other required fields there.
fn request_schema<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().subschema_for::<T>().to_value()
}

fn response<T: JsonSchema>(schemas: &mut SchemaGenerator) -> Value {
    let description = T::json_schema(schemas).get("description").cloned().unwrap_or_else(|| "Done".into());
    json!({"description": description, "content": {"application/json": {"schema": schemas.subschema_for::<T>()}}})
}
