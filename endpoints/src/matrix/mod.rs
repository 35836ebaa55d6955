//! Matrix's client API, as far as it concerns accounts.

mod account;
mod addresses;
mod browser;
mod call;
mod devices;
mod failure;
mod fallback;
mod fields;
mod interactive;
mod login;
mod mailed_url;
mod openid;
mod paths;
mod register;

use actix_web::http::Method;
use actix_web::{HttpResponse, web};
use chatauth_identity::CodePurpose;
use serde_json::{Value, json};

use crate::route::{Access, Route};
use call::{Call, Reply};
use paths::{MAILED_URL, PREFIX, REQUEST_TOKEN, SUBMIT_TOKEN};

pub fn routes() -> Vec<Route> {
    let at = |path: &str| format!("{PREFIX}/{path}");
    let send_code = |path: &str, purpose| {
        api(Method::POST, at(&format!("{path}/{REQUEST_TOKEN}")), move |call| addresses::request_token(call, purpose))
    };
    vec![
        constant("/_matrix/client/versions".to_owned(), || json!({ "versions": ["r0.6.1", "v1.1"] })),
        constant(at("login"), || json!({ "flows": [{ "type": "m.login.password" }] })),
        api(Method::POST, at("login"), login::login),
        api(Method::POST, at("logout"), login::logout),
        api(Method::POST, at("logout/all"), login::logout_all),
        api(Method::POST, at("register"), register::register),
        api(Method::GET, at("register/available"), register::available),
        api(Method::GET, at("capabilities"), account::capabilities),
        api(Method::GET, at("account/whoami"), account::whoami),
        api(Method::POST, at("account/password"), account::password),
        api(Method::POST, at("account/deactivate"), account::deactivate),
        api(Method::GET, at("account/3pid"), addresses::list),
        api(Method::POST, at("account/3pid"), addresses::add_unchallenged),
        api(Method::POST, at("account/3pid/add"), addresses::add),
        api(Method::POST, at("account/3pid/delete"), addresses::delete),
        send_code("register", CodePurpose::Register),
        send_code("account/password", CodePurpose::ResetPassword),
        send_code("account/3pid", CodePurpose::AddAddress),
        api(Method::POST, at(SUBMIT_TOKEN), addresses::submit_token),
        api(Method::GET, at("devices"), devices::list),
        api(Method::GET, at("devices/{device}"), devices::show),
        api(Method::PUT, at("devices/{device}"), devices::rename),
        api(Method::DELETE, at("devices/{device}"), devices::delete_one),
        api(Method::POST, at("delete_devices"), devices::delete_many),
        api(Method::POST, at("user/{user}/openid/request_token"), openid::request_token),
        api(Method::GET, "/_matrix/federation/v1/openid/userinfo".to_owned(), openid::userinfo),
        Route::new(Method::GET, at("auth/{stage}/fallback/web"), Access::Anyone, fallback::serve),
        Route::new(Method::POST, at("auth/{stage}/fallback/web"), Access::Anyone, fallback::serve),
        Route::new(Method::GET, at(MAILED_URL), Access::Anyone, mailed_url::serve),
        Route::new(Method::POST, at(MAILED_URL), Access::Anyone, mailed_url::serve),
    ]
}

fn api<H, F>(method: Method, path: String, handler: H) -> Route
where
    H: Fn(Call) -> F + Copy + 'static,
    F: Future<Output = Reply> + 'static,
{
    Route::new(method, path, Access::Anyone, move |request, payload: web::Payload, shared| {
        Call::serve(request, payload, shared, Box::new(move |call| Box::pin(handler(call))))
    })
}

fn constant(path: String, reply: fn() -> Value) -> Route {
    Route::new(Method::GET, path, Access::Anyone, move || std::future::ready(HttpResponse::Ok().json(reply())))
}
