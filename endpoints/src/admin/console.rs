//! `/v1/console`: the ways to become an admin. Only the Unix socket serves these, so no consumer can make one.

use actix_web::http::Method;
use chatauth_identity::web::{Admins, Web};
use serde::{Deserialize, Serialize};

use super::error::{AdminError, Outcome};
use super::request::{Admin, Viewed};
use super::view::AccountView;
use super::wire::{Json, answer};
use crate::route::{Access, Route};

const ADMIN: &str = "/v1/accounts/{account}/admin";
const HELP_DESK: &str = "/v1/accounts/{account}/help-desk";

type Role<const IS_HELP_DESK: bool> = fn(&Web) -> &Admins<IS_HELP_DESK>;

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::POST, "/v1/console/link", Access::ADMIN, link),
        Route::new(Method::GET, "/v1/console/admins", Access::ADMIN, |admin| list(admin, |web| &web.admins)),
        Route::new(Method::POST, ADMIN, Access::ADMIN, |admin| add(admin, |web| &web.admins)),
        Route::new(Method::DELETE, ADMIN, Access::ADMIN, |admin| remove(admin, |web| &web.admins)),
        Route::new(Method::GET, "/v1/console/help-desk", Access::ADMIN, |admin| list(admin, |web| &web.help_desk)),
        Route::new(Method::POST, HELP_DESK, Access::ADMIN, |admin| add(admin, |web| &web.help_desk)),
        Route::new(Method::DELETE, HELP_DESK, Access::ADMIN, |admin| remove(admin, |web| &web.help_desk)),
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

async fn list<const IS_HELP_DESK: bool>(admin: Admin, role: Role<IS_HELP_DESK>) -> Outcome<Json<Vec<AccountView>>> {
    answer(async { Ok(role(web(&admin)?).named().await?.into_iter().map(AccountView::from).collect()) }).await
}

async fn add<const IS_HELP_DESK: bool>(admin: Admin, role: Role<IS_HELP_DESK>) -> Viewed {
    let admins = role(web(&admin)?);
    admin.view(async |key| admins.add(&admin.source, key).await).await
}

async fn remove<const IS_HELP_DESK: bool>(admin: Admin, role: Role<IS_HELP_DESK>) -> Viewed {
    let admins = role(web(&admin)?);
    admin.view(async |key| admins.remove(&admin.source, key).await).await
}
