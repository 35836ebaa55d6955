//! The Sunbird messaging interface: chat clients sign up, sign in and create rooms.

mod call;
mod codes;
mod error;
mod fields;
mod login;
mod register;
mod rooms;

use actix_web::http::Method;
use actix_web::{HttpRequest, web};

use crate::route::{Access, Route};
use crate::{Shared, body, guard};
use call::{Call, Outcome};
use fields::Fields;

pub fn routes() -> Vec<Route> {
    vec![
        route("register", register::user),
        route("registerBot", register::bot),
        route("identity/code/request", codes::request),
        route("identity/code/validate", codes::validate),
        route("login", login::login),
        route("logout", login::logout),
        route("room/event/create", rooms::create),
        route("room/event/join", rooms::join),
    ]
}

fn route<F: Future<Output = Outcome> + 'static>(name: &str, handler: fn(Call) -> F) -> Route {
    let serve = move |http: HttpRequest, shared: web::Data<Shared>, payload: web::Payload| async move {
        let fields = Fields::parse(&body::read_json(payload).await?)?;
        let call = Call { source: guard::source(&http, "sunbird"), http, shared, fields };
        body::within(body::login_deadline(&call.shared.identity), Box::pin(handler(call))).await
    };
    Route::new(Method::POST, format!("/msg/client/v1/{name}"), Access::Anyone, serve)
}
