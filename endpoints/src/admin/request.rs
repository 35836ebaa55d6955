//! What every admin handler is given.

use std::future::{Ready, ready};
use std::time::Duration;

use actix_web::{FromRequest, HttpRequest, dev, web};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, AccountKey};
use chatauth_identity::{AccountError, Identity, PreferredSource};
use tokio::time::timeout;

use super::error::{AdminError, Outcome};
use super::view::AccountView;
use super::wire::{Json, answer};
use crate::{Shared, guard};

const HEAD_START: Duration = Duration::from_millis(300);
/// Within the deadline of a request.
const SECOND_OPINION: Duration = Duration::from_secs(7);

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
        Ok(self.identity().admission.locate(self.named()?, self.preferred).await?)
    }

    fn named(&self) -> Result<AccountKey, AdminError> {
        let key = self.http.match_info().load::<(String,)>().ok().and_then(|(account,)| AccountKey::parse(&account));
        key.ok_or_else(|| {
            AdminError::BadRequest("name an account by its login, as uid:<Tinode uid> or as id:<id>".to_owned())
        })
    }

    /// For `work` that ends sessions. If the directory is slow to say who has the login now, the stored holder's end
    /// first. If it then names someone else, theirs end too, and `undo` gets the first account as it was.
    pub async fn urgently(
        &self,
        work: impl AsyncFn(&AccountKey) -> Result<Account, AccountError>,
        undo: impl AsyncFnOnce(Account) -> Result<(), AccountError>,
    ) -> Outcome<Account> {
        let mut located = Box::pin(self.key());
        if let Ok(key) = timeout(HEAD_START, &mut located).await {
            return Ok(work(&key?).await?);
        }
        let Ok(holder) = self.identity().accounts.account(&self.named()?).await else {
            return Ok(work(&located.await?).await?);
        };
        let first = AccountKey::Id(holder.id);
        let done = work(&first).await?;
        match timeout(SECOND_OPINION, located).await {
            Ok(Ok(key @ AccountKey::Id(_))) if key != first => {
                let meant = work(&key).await?;
                Ok(undo(holder).await.map(|()| meant)?)
            }
            _ => Ok(done),
        }
    }

    /// Does `work` to the account that the path names, and answers with that account.
    pub async fn view(&self, work: impl AsyncFnOnce(&AccountKey) -> Result<Account, AccountError>) -> Viewed {
        answer(Box::pin(async { Ok(AccountView::from(work(&self.key().await?).await?)) })).await
    }
}
