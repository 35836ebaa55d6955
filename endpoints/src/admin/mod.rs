//! The admin API. The command line is one of its clients.

mod accounts;
mod error;

use actix_web::{HttpResponse, web};
use chatauth_identity::audit::Source;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use accounts::{AccountPage, AccountView};
pub use error::ErrorBody;

use crate::body;
use error::AdminError;

type Outcome = Result<HttpResponse, AdminError>;

pub(crate) fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/v1/accounts").get(accounts::list).post(accounts::add))
        .service(web::resource("/v1/accounts/{account}").get(accounts::show).delete(accounts::delete))
        .service(web::resource("/v1/accounts/{account}/password").post(accounts::password))
        .service(web::resource("/v1/accounts/{account}/rename").post(accounts::rename))
        .service(web::resource("/v1/accounts/{account}/suspend").post(accounts::suspend))
        .service(web::resource("/v1/accounts/{account}/resume").post(accounts::resume))
        .service(web::resource("/v1/accounts/{account}/unlink").post(accounts::unlink));
}

fn source() -> Source {
    Source { door: "admin", caller: None, address: None }
}

async fn read_json<T: DeserializeOwned>(payload: web::Payload) -> Result<T, AdminError> {
    let bytes = body::read(payload).await.map_err(|error| AdminError::BadRequest(error.to_string()))?;
    serde_json::from_slice(&bytes).map_err(|error| AdminError::BadRequest(error.to_string()))
}

async fn answer<T: Serialize>(work: impl Future<Output = Result<T, AdminError>>) -> Outcome {
    Ok(HttpResponse::Ok().json(body::within_deadline(work).await?))
}
