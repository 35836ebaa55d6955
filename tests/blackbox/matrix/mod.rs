//! Matrix with a real client and a real browser, and what a fixture cannot say.

mod browser;
mod floods;
mod homeservers;
mod hostile;
mod nio;
mod provider;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::http::Http;
use crate::support::site::{Site, Store};

const PASSWORD: &str = "alice123";

fn site(store: Store) -> Site {
    Site::on(store).with(json!({"public": {
        "listen": "127.0.0.1:0", "server_name": "example.org", "base_url": "https://auth.example.org",
        "registration": "open",
    }}))
}

/// A POST, with a token unless that is empty.
async fn post(http: &Http, path: &str, token: &str, body: Value) -> (u16, Value) {
    let request = http.request(Method::POST, &format!("/_matrix/client/v3/{path}")).json(&body);
    let response = if token.is_empty() { request } else { request.bearer_auth(token) }.send().await.unwrap();
    (response.status().as_u16(), response.json().await.unwrap())
}

fn credentials() -> Value {
    json!({"type": "m.login.password", "user": "alice", "password": PASSWORD})
}

/// A new token of alice's.
async fn log_in(http: &Http) -> String {
    post(http, "login", "", credentials()).await.1["access_token"].as_str().unwrap().to_owned()
}

/// The session of the challenge that a request gets.
async fn challenge(http: &Http, path: &str, token: &str, body: Value) -> String {
    let (status, reply) = post(http, path, token, body).await;
    assert_eq!(status, 401, "{reply}");
    reply["session"].as_str().unwrap().to_owned()
}
