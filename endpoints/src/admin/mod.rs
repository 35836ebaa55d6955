//! The admin API. The command line is one of its clients.

mod accounts;
mod error;
mod sign_in;
mod totp;
pub(crate) mod transfer;

use std::future::{Ready, ready};

use actix_web::http::Method;
use actix_web::{FromRequest, HttpRequest, HttpResponse, dev, web};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, AccountKey};
use chatauth_identity::{AccountError, Identity, PreferredSource};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use accounts::{AccountPage, AccountView};
pub use error::ErrorBody;
pub use sign_in::LoginToken;
pub use totp::Enrolment;

use crate::route::{Access, Route};
use crate::{Shared, body, guard};
use error::AdminError;

type Outcome = Result<HttpResponse, AdminError>;

pub(crate) fn routes() -> Vec<Route> {
    let of_account = |action: &str| format!("/v1/accounts/{{account}}{action}");
    vec![
        Route::new(Method::GET, "/v1/accounts", Access::ADMIN, accounts::list),
        Route::new(Method::POST, "/v1/accounts", Access::ADMIN, accounts::add),
        Route::new(Method::GET, of_account(""), Access::ADMIN, accounts::show),
        Route::new(Method::DELETE, of_account(""), Access::ADMIN, accounts::delete),
        Route::new(Method::POST, of_account("/password"), Access::ADMIN, accounts::password),
        Route::new(Method::POST, of_account("/rename"), Access::ADMIN, accounts::rename),
        Route::new(Method::POST, of_account("/level"), Access::ADMIN, accounts::level),
        Route::new(Method::POST, of_account("/suspend"), Access::ADMIN, accounts::suspend),
        Route::new(Method::POST, of_account("/resume"), Access::ADMIN, accounts::resume),
        Route::new(Method::POST, of_account("/link"), Access::ADMIN, accounts::link),
        Route::new(Method::POST, of_account("/unlink"), Access::ADMIN, accounts::unlink),
        Route::new(Method::POST, of_account("/unlock"), Access::ADMIN, accounts::unlock),
        Route::new(Method::POST, of_account("/login-token"), Access::ADMIN, sign_in::login_token),
        Route::new(Method::POST, of_account("/oidc/connect"), Access::ADMIN, sign_in::connect),
        Route::new(Method::POST, of_account("/oidc/disconnect"), Access::ADMIN, sign_in::disconnect),
        Route::new(Method::POST, of_account("/address/remove"), Access::ADMIN, sign_in::remove_address),
        Route::new(Method::POST, of_account("/totp"), Access::ADMIN, totp::enrol),
        Route::new(Method::DELETE, of_account("/totp"), Access::ADMIN, totp::remove),
    ]
}

/// An operator's request.
struct Admin {
    shared: web::Data<Shared>,
    source: Source,
    http: HttpRequest,
    preferred: PreferredSource,
}

impl FromRequest for Admin {
    type Error = actix_web::Error;
    type Future = Ready<Result<Self, Self::Error>>;

    fn from_request(http: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let shared = web::Data::extract(http).into_inner();
        ready(shared.map(|shared| Self {
            shared,
            source: guard::source(http, "admin"),
            http: http.clone(),
            preferred: PreferredSource::Directory,
        }))
    }
}

impl Admin {
    fn identity(&self) -> &Identity {
        &self.shared.identity
    }

    /// For an operation that only makes sense on a local account, or that changes nothing.
    fn preferring_local(self) -> Self {
        Self { preferred: PreferredSource::Local, ..self }
    }

    /// The account that the path names.
    async fn key(&self) -> Result<AccountKey, AdminError> {
        let key = self.http.match_info().load::<(String,)>().ok().and_then(|(account,)| AccountKey::parse(&account));
        let complaint =
            || AdminError::BadRequest("name an account by its login, as uid:<Tinode uid> or as id:<id>".to_owned());
        Ok(self.identity().admission.locate(key.ok_or_else(complaint)?, self.preferred).await?)
    }

    /// Does `work` to the account that the path names, and answers with that account.
    async fn view(&self, work: impl AsyncFnOnce(&AccountKey) -> Result<Account, AccountError>) -> Outcome {
        answer(Box::pin(async { Ok(AccountView::from(work(&self.key().await?).await?)) })).await
    }
}

async fn read_json<T: DeserializeOwned>(payload: web::Payload) -> Result<T, AdminError> {
    let bytes = body::read(payload).await.map_err(|error| AdminError::BadRequest(error.to_string()))?;
    serde_json::from_slice(&bytes).map_err(|error| AdminError::BadRequest(error.to_string()))
}

async fn answer<T: Serialize>(work: impl Future<Output = Result<T, AdminError>>) -> Outcome {
    Ok(HttpResponse::Ok().json(body::within_deadline(work).await?))
}
