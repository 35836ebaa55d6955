//! The password check of `matrix-synapse-rest-password-provider`.

use actix_web::http::Method;
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::Refusal;
use chatauth_identity::audit::Source;
use chatauth_identity::model::{Account, UserId};
use chatauth_identity::passwords::Password;
use chatauth_sync::Bridge;
use serde_json::{Value, json};

use super::failure::{malformed, outage};
use super::login::log_in;
use crate::route::{Access, Route};
use crate::{Shared, body, forms, guard};

const PATH: &str = "/_matrix-internal/identity/v1/check_credentials";

pub fn routes() -> [Route; 2] {
    // The module appends the path to its endpoint, even to one that ends in a slash.
    [PATH.to_owned(), format!("/{PATH}")].map(|path| Route::new(Method::POST, path, Access::CHAT, check))
}

async fn check(http: HttpRequest, payload: Payload, shared: Data<Shared>) -> HttpResponse {
    let request: Value =
        body::read(payload).await.ok().and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
    let (Some(id), Some(password)) = (request["user"]["id"].as_str(), request["user"]["password"].as_str()) else {
        return malformed("the body must be JSON with the strings user.id and user.password");
    };
    let refused = || HttpResponse::Ok().json(json!({ "auth": { "success": false } }));
    // Synapse passes on whatever was typed. It would make a user of its own for each spelling of a
    // name, so only the one that we would write counts, in any case of letters.
    let named = UserId::parse(id).filter(|id| shared.settings.bridges.serves(id.server_name())).and_then(|typed| {
        let login = typed.login()?;
        let id = UserId::of(&login, typed.server_name());
        id.localpart().eq_ignore_ascii_case(typed.localpart()).then_some((login, id))
    });
    let Some((login, id)) = named else {
        return if id.starts_with('@') && id.contains(':') {
            refused()
        } else {
            malformed("user.id is not a Matrix id")
        };
    };
    let source = Source { address: None, ..guard::source(&http, "synapse") };
    let deadline = body::login_deadline(&shared.identity);
    match body::within(deadline, log_in(&shared, Bridge::Synapse, &source, &login, &Password::new(password))).await {
        Ok(account) => HttpResponse::Ok()
            .json(json!({ "auth": { "success": true, "mxid": id.to_string(), "profile": profile(&account) } })),
        Err(error) => match error.refusal() {
            Refusal::Unavailable(cause) => outage(&cause),
            Refusal::Failed | Refusal::Denied | Refusal::Expired | Refusal::SecondFactor | Refusal::Throttled(_) => {
                refused()
            }
        },
    }
}

fn profile(account: &Account) -> Value {
    let mut profile =
        json!({ "three_pids": account.trusted_addresses().iter().map(forms::three_pid).collect::<Value>() });
    // The module would take a null for a name.
    if let Some(name) = &account.name {
        profile["display_name"] = name.as_str().into();
    }
    profile
}
