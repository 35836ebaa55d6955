//! `/v1/adoption`: what `chatauth adopt` asks and does. A step can give anyone any user, so only the Unix socket serves
//! these. Those that read the whole store may take longer than other requests are given.

use std::collections::{BTreeMap, HashMap};

use actix_web::http::Method;
use chatauth_identity::Unavailable;
use chatauth_identity::adoption::{Census, InTinode, Known, Step};
use chatauth_identity::model::{AccountId, Uid};
use chatauth_identity::time::Timestamp;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::error::{AdminError, Outcome};
use super::request::Admin;
use super::wire::Json;
use crate::route::{Access, Route};

/// The embedded store writes them together. PostgreSQL must have connections left for logins.
const COMMITS_AT_ONCE: usize = 4;

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/v1/adoption/accounts", Access::ADMIN, accounts),
        Route::new(Method::GET, "/v1/adoption/census", Access::ADMIN, census),
        Route::new(Method::POST, "/v1/adoption/tinode-users", Access::ADMIN, tinode_users),
        Route::new(Method::POST, "/v1/adoption/steps", Access::ADMIN, steps),
    ]
}

async fn leavers(admin: &Admin) -> Result<HashMap<AccountId, Timestamp>, Unavailable> {
    let Some(sync) = &admin.shared.sync else { return Ok(HashMap::new()) };
    sync.leavers().await
}

async fn accounts(admin: Admin) -> Outcome<Json<Vec<Known>>> {
    Ok(Json(admin.identity().accounts.known(&leavers(&admin).await?).await?))
}

async fn census(admin: Admin) -> Outcome<Json<BTreeMap<String, Census>>> {
    Ok(Json(admin.identity().accounts.census(&leavers(&admin).await?).await?))
}

async fn tinode_users(admin: Admin, Json(uids): Json<Vec<Uid>>) -> Outcome<Json<Vec<(InTinode, Option<String>)>>> {
    let sync = admin.shared.sync.as_ref().filter(|sync| sync.has_tinode());
    let sync = sync.ok_or_else(|| AdminError::bad_request("the running service has no sync.tinode; restart it"))?;
    Ok(Json(sync.old_users(uids).await?))
}

async fn steps(admin: Admin, Json(steps): Json<Vec<Step>>) -> Outcome<Json<()>> {
    let take = async |step: &Step| -> Outcome<()> {
        let account = Box::pin(admin.identity().accounts.take_step(&admin.source, step)).await?;
        if let (Some(account), Some(sync), Step::Adopt(adoption)) = (account, &admin.shared.sync, step)
            && !adoption.is_admitted
        {
            sync.approve_leaver(account).await?;
        }
        Ok(())
    };
    stream::iter(&steps).map(take).buffer_unordered(COMMITS_AT_ONCE).try_collect().await.map(Json)
}
