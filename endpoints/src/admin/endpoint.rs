//! A line of the admin API's route table. The request and the reply are read off the handler's signature.

use actix_web::http::Method;
use actix_web::{FromRequest, Handler, Responder};
use schemars::SchemaGenerator;
use serde_json::{Value, json};

use super::error::{ErrorBody, Failure, Outcome};
use super::request::Admin;
use super::wire::{Input, Reply};
use crate::route::{Access, Route};

/// What the names in paths stand for.
const PARAMETERS: &[(&str, &str)] = &[
    (
        "account",
        "A login, `uid:<Tinode uid>`, `id:<account id>`, `entry:<directory entry's id>`, or a verified `email:…` or `tel:…`",
    ),
    ("group", "The name of one of chatauth's own groups"),
];

pub struct Endpoint {
    method: Method,
    path: String,
    id: &'static str,
    summary: &'static str,
    failures: Vec<Failure>,
}

impl Endpoint {
    /// Any route may refuse a bad request and may meet an outage. The segment after `/v1/` is its tag.
    pub fn new(method: Method, path: &str, id: &'static str, summary: &'static str) -> Self {
        let failures = vec![Failure::BadRequest, Failure::Policy, Failure::Unavailable];
        Self { method, path: path.to_owned(), id, summary, failures }
    }

    /// A route under `/v1/accounts/{account}`.
    pub fn of_account(method: Method, action: &str, id: &'static str, summary: &'static str) -> Self {
        Self::new(method, &format!("/v1/accounts/{{account}}{action}"), id, summary)
            .failing(&[Failure::NotFound, Failure::Conflict])
    }

    pub fn failing(mut self, failures: &[Failure]) -> Self {
        self.failures.extend(failures);
        self
    }

    pub fn to<H, Args, R>(self, handler: H) -> Route
    where
        H: Handler<Args, Output = Outcome<R>>,
        Args: FromRequest + Input + 'static,
        R: Responder + Reply + 'static,
    {
        let route = Route::new(self.method.clone(), &self.path, Access::ADMIN, handler);
        let describe = move |schemas: &mut SchemaGenerator| {
            let mut operation = self.describe(schemas);
            Args::describe(&mut operation);
            let (status, response) = R::describe(schemas);
            operation["responses"][status.to_string()] = response;
            operation
        };
        Route { describe: Some(Box::new(describe)), ..route }
    }

    fn describe(&self, schemas: &mut SchemaGenerator) -> Value {
        let names = self.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let mut operation = json!({
            "operationId": self.id,
            "tags": self.path.split('/').nth(2).as_slice(),
            "summary": self.summary,
            "parameters": names.map(path_parameter).collect::<Value>(),
        });
        for failure in &self.failures {
            let mut schema = json!(schemas.subschema_for::<ErrorBody>());
            if *failure == Failure::Unavailable {
                // The guard meets an outage before the handler does.
                schema = json!({"oneOf": [schema, {"$ref": "#/components/schemas/FailedEnvelope"}]});
            }
            let response = &mut operation["responses"][failure.status().as_str()];
            let others = response["description"].as_str().map(|others| format!("{others} ")).unwrap_or_default();
            let description = format!("{others}`{}`: {}.", failure.word(), failure.meaning());
            *response = json!({"description": description, "content": {"application/json": {"schema": schema}}});
        }
        operation
    }
}

fn path_parameter(name: &str) -> Value {
    let mut parameter = json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}});
    if let Some((_, meaning)) = PARAMETERS.iter().find(|(known, _)| *known == name) {
        parameter["description"] = json!(meaning);
    }
    parameter
}

impl Input for (Admin,) {
    fn describe(_: &mut Value) {}
}

impl<A: Input> Input for (Admin, A) {
    fn describe(operation: &mut Value) {
        A::describe(operation);
    }
}

impl<A: Input, B: Input> Input for (Admin, A, B) {
    fn describe(operation: &mut Value) {
        A::describe(operation);
        B::describe(operation);
    }
}
