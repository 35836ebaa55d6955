//! `/v1/sync`

use actix_web::http::Method;
use actix_web::{HttpResponse, web};
use chatauth_identity::time::Timestamp;
use chatauth_sync::{ChatSync, RepairError, RunResult, Status};
use schemars::JsonSchema;
use serde::Deserialize;

use super::endpoint::Endpoint;
use super::error::{AdminError, Outcome};
use super::request::{Admin, Viewed};
use super::view::AccountView;
use super::wire::{Json, Query, answer};
use crate::Shared;
use crate::route::{Access, Route};

pub fn routes() -> Vec<Route> {
    let hand_over = "Give the account the Synapse and XMPP users of the person who had its login before";
    let let_in = "Let the account into Tinode and Synapse, whoever shut it out there, and run sync";
    let give_group = "Make the account the owner of a Tinode group that a leaver owned";
    vec![
        Endpoint::new(Method::GET, "/v1/sync/status", "syncStatus", "Show sync's last runs, problems and held changes")
            .to(status),
        Endpoint::new(Method::POST, "/v1/sync/run", "syncRun", "Run sync once, and wait for it").to(run),
        Endpoint::new(Method::POST, "/v1/sync/approve", "syncApprove", "Release what the guard holds, and run")
            .to(approve),
        Endpoint::of_account(Method::POST, "/hand-over", "handOver", hand_over).to(self::hand_over),
        Endpoint::of_account(Method::POST, "/let-in", "letIn", let_in).to(self::let_in),
        Endpoint::of_account(Method::POST, "/give-group", "giveGroup", give_group).to(self::give_group),
    ]
}

/// For `doctor`, which logs in to Tinode with the settings that it has read, and for the progress bar.
pub fn socket_routes() -> Vec<Route> {
    let secret = async |shared: web::Data<Shared>| -> Outcome {
        Ok(HttpResponse::Ok().json(shared.identity.service_account.secret().await?.expose()))
    };
    let backlog = async |admin: Admin| -> Outcome { Ok(HttpResponse::Ok().json(sync_of(&admin)?.backlog().await?)) };
    vec![
        Route::new(Method::POST, "/v1/sync/tinode-secret", Access::ADMIN, secret),
        Route::new(Method::GET, "/v1/sync/backlog", Access::ADMIN, backlog),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunQuery {
    /// Only show what a run would do.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ApproveQuery {
    /// Release only those whose `since` is no later. Default: those that a status or a run has shown.
    until: Option<Timestamp>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GroupBody {
    /// The group's id in Tinode, as sync's status names it.
    group: String,
}

impl From<RepairError> for AdminError {
    fn from(error: RepairError) -> Self {
        match error {
            RepairError::Unavailable(cause) => cause.into(),
            refusal => Self::bad_request(refusal),
        }
    }
}

fn sync_of(admin: &Admin) -> Outcome<&ChatSync> {
    let off = || AdminError::bad_request("sync is off; add \"sync\" to the config file, and restart the service");
    admin.shared.sync.as_ref().ok_or_else(off)
}

async fn status(admin: Admin) -> Outcome<Json<Status>> {
    answer(async { Ok(sync_of(&admin)?.status().await?) }).await
}

/// A run may take longer than other requests are given.
async fn run(admin: Admin, Query(RunQuery { dry_run }): Query<RunQuery>) -> Outcome<Json<RunResult>> {
    let sync = sync_of(&admin)?;
    Ok(Json(if dry_run { sync.dry_run().await } else { sync.run().await }?))
}

async fn approve(admin: Admin, Query(ApproveQuery { until }): Query<ApproveQuery>) -> Outcome<Json<RunResult>> {
    Ok(Json(sync_of(&admin)?.approve(&admin.source, until).await?))
}

async fn hand_over(admin: Admin) -> Viewed {
    let sync = sync_of(&admin)?;
    admin.view(async |key| sync.hand_over(&admin.source, key).await).await
}

async fn let_in(admin: Admin) -> Outcome<Json<RunResult>> {
    let (sync, key) = (sync_of(&admin)?, admin.key().await?);
    // An account that does not exist is a 404.
    admin.identity().accounts.account(&key).await?;
    Ok(Json(sync.let_in(&admin.source, &key).await?))
}

async fn give_group(admin: Admin, Json(GroupBody { group }): Json<GroupBody>) -> Viewed {
    let (sync, key) = (sync_of(&admin)?, admin.key().await?);
    let heir = admin.identity().accounts.account(&key).await?;
    sync.give_group(&admin.source, &group, &key).await?;
    Ok(Json(AccountView::from(heir)))
}
