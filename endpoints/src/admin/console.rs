//! `/v1/console`: the ways to become an admin. Only the Unix socket serves these, so no consumer can make one.

use actix_web::http::Method;
use chatauth_identity::web::Web;
use serde::{Deserialize, Serialize};

use super::error::{AdminError, Outcome};
use super::request::{Admin, Viewed};
use super::view::AccountView;
use super::wire::{Json, answer};
use crate::route::{Access, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::POST, "/v1/console/link", Access::ADMIN, link),
        Route::new(Method::GET, "/v1/console/admins", Access::ADMIN, list),
        Route::new(Method::POST, "/v1/accounts/{account}/admin", Access::ADMIN, add),
        Route::new(Method::DELETE, "/v1/accounts/{account}/admin", Access::ADMIN, remove),
    ]
}

#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConsoleLink {
    pub token: String,
    /// `None` unless the process that answers serves the console.
    pub base_url: Option<String>,
}

pub(super) fn web(admin: &Admin) -> Outcome<&Web> {
    let off =
        || AdminError::bad_request("the console is off; add \"console\": {} to the settings, and restart the service");
    admin.identity().web.as_deref().ok_or_else(off)
}

async fn link(admin: Admin) -> Outcome<Json<ConsoleLink>> {
    answer(async {
        let token = web(&admin)?.sessions.issue_link(&admin.source).await?;
        Ok(ConsoleLink { token, base_url: admin.shared.console_url.get().map(ToString::to_string) })
    })
    .await
}

async fn list(admin: Admin) -> Outcome<Json<Vec<AccountView>>> {
    answer(async { Ok(web(&admin)?.admins.named().await?.into_iter().map(AccountView::from).collect()) }).await
}

async fn add(admin: Admin) -> Viewed {
    let admins = &web(&admin)?.admins;
    admin.view(async |key| admins.add(&admin.source, key).await).await
}

async fn remove(admin: Admin) -> Viewed {
    let admins = &web(&admin)?.admins;
    admin.view(async |key| admins.remove(&admin.source, key).await).await
}
