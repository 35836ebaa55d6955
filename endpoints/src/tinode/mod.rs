//! Tinode's external authenticator protocol. Every outcome is a 200 with JSON, because Tinode drops
//! the body of any other status.

mod add;
mod auth;
mod checkunique;
mod del;
mod generate;
mod link;
mod rtagns;
mod settings;
mod upd;
pub mod wire;

use actix_web::{HttpRequest, HttpResponse, web};
use chatauth_identity::Identity;
use chatauth_identity::audit::Source;

pub use auth::login_reply;
pub use settings::{Routing, TinodeSettings};

use crate::{Shared, body};
use wire::{Failure, Reply, Request};

/// What an endpoint works with.
struct Call<'a> {
    identity: &'a Identity,
    settings: &'a TinodeSettings,
    source: Source,
    request: Request,
}

pub(crate) fn routes(routes: &mut web::ServiceConfig, settings: &TinodeSettings) {
    let prefix = settings.path_prefix.as_str();
    if settings.routing != Routing::Separate {
        routes.service(web::resource([format!("{prefix}/"), prefix.to_owned()]).post(handle));
    }
    if settings.routing != Routing::Single {
        routes.service(web::resource(format!("{prefix}/{{endpoint}}")).post(handle));
    }
}

async fn handle(http: HttpRequest, payload: web::Payload, shared: web::Data<Shared>) -> HttpResponse {
    let outcome = async {
        let request = Request::parse(&body::read(payload).await?)?;
        let source = Source { door: "tinode", caller: None, address: request.address };
        let call = Call { identity: &shared.identity, settings: &shared.tinode, source, request };
        body::within_deadline(dispatch(http.match_info().get("endpoint"), call)).await
    };
    match outcome.await {
        Ok(reply) => HttpResponse::Ok().json(reply),
        Err(failure) => {
            failure.log();
            HttpResponse::Ok().json(Reply::from(&failure))
        }
    }
}

async fn dispatch(in_path: Option<&str>, call: Call<'_>) -> Result<Reply, Failure> {
    let endpoint = match (in_path, call.request.endpoint.as_deref()) {
        (Some(in_path), Some(in_body)) if in_path != in_body => {
            return Err(Failure::malformed("the path and the body name different endpoints"));
        }
        (Some(name), _) | (None, Some(name)) => name,
        (None, None) => return Err(Failure::malformed("endpoint is missing")),
    };
    match endpoint {
        "add" => add::run(call).await,
        "auth" => auth::run(call).await,
        "checkunique" => checkunique::run(call).await,
        "del" => del::run(call).await,
        "gen" => generate::run(call).await,
        "link" => link::run(call).await,
        "rtagns" => Ok(rtagns::run(&call)),
        "upd" => upd::run(call).await,
        _ => Err(Failure::Unsupported),
    }
}
