//! What every admin handler is given.

use std::future::{Ready, ready};

use actix_web::{FromRequest, HttpRequest, dev, web};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, AccountKey};
use chatauth_identity::{AccountError, Identity, PreferredSource};

use super::error::{AdminError, Outcome};
use super::view::AccountView;
use super::wire::{Json, answer};
use crate::{Shared, guard};

pub type Viewed = Outcome<Json<AccountView>>;

/// An operator's request.
pub struct Admin {
    pub shared: web::Data<Shared>,
    pub source: Source,
    pub http: HttpRequest,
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
    pub fn identity(&self) -> &Identity {
        &self.shared.identity
    }

    /// For an operation that only makes sense on a local account, or that changes nothing.
    pub fn preferring_local(self) -> Self {
        Self { preferred: PreferredSource::Local, ..self }
    }

    /// The account that the path names.
    pub async fn key(&self) -> Result<AccountKey, AdminError> {
        let key = self.http.match_info().load::<(String,)>().ok().and_then(|(account,)| AccountKey::parse(&account));
        let complaint =
            || AdminError::BadRequest("name an account by its login, as uid:<Tinode uid> or as id:<id>".to_owned());
        Ok(self.identity().admission.locate(key.ok_or_else(complaint)?, self.preferred).await?)
    }

    /// Does `work` to the account that the path names, and answers with that account.
    pub async fn view(&self, work: impl AsyncFnOnce(&AccountKey) -> Result<Account, AccountError>) -> Viewed {
        answer(Box::pin(async { Ok(AccountView::from(work(&self.key().await?).await?)) })).await
    }
}
