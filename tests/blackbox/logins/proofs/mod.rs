//! Once a change is acknowledged, nothing that was got with the old proof works.

mod directory;
mod mix;
mod revocations;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::http::{Http, Response};
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::sunbird::public_settings;
use crate::support::tinode::{Tinode, outcome};

fn site(store: Store) -> Site {
    Site::on(store).with(public_settings(json!({"requests_per_minute": 1_000_000})))
}

/// A token of each audience.
#[derive(Clone, Debug)]
enum Token {
    Device(String),
    OpenId(String),
    Integration(String),
    Tinode(String),
}

/// The protocols of one server.
#[derive(Clone)]
struct Protocols {
    public: Http,
    tinode: Tinode,
}

impl Protocols {
    async fn of(server: &Server) -> Self {
        Self { public: server.public().await, tinode: server.tinode() }
    }

    async fn send(&self, method: Method, path: &str, token: &str, body: Value) -> Response {
        let request = self.public.request(method, &format!("/_matrix/{path}")).json(&body);
        Response::to(if token.is_empty() { request } else { request.bearer_auth(token) }).await.unwrap()
    }

    async fn post(&self, path: &str, token: &str, body: Value) -> Response {
        self.send(Method::POST, &format!("client/v3/{path}"), token, body).await
    }

    async fn log_in(&self, login: &str, password: &str) -> Option<String> {
        let credentials = json!({"type": "m.login.password", "user": login, "password": password});
        granted(&self.post("login", "", credentials).await, "access_token")
    }

    async fn openid(&self, login: &str, device: &str) -> Option<String> {
        granted(
            &self.post(&format!("user/@{login}:example.org/openid/request_token"), device, json!({})).await,
            "access_token",
        )
    }

    async fn trade(&self, openid: &str) -> Option<String> {
        let object = json!({"access_token": openid, "matrix_server_name": "example.org"});
        granted(&self.send(Method::POST, "integrations/v1/account/register", "", object).await, "token")
    }

    /// A device token, and what it can be traded for.
    async fn tokens(&self, login: &str, password: &str) -> [Token; 3] {
        let device = self.log_in(login, password).await.unwrap();
        let openid = self.openid(login, &device).await.unwrap();
        [Token::Integration(self.trade(&openid).await.unwrap()), Token::OpenId(openid), Token::Device(device)]
    }

    /// Matrix's own change, which keeps the device that makes it.
    async fn change_password(&self, login: &str, device: &str, old: &str, new: &str) -> u16 {
        let auth = json!({"type": "m.login.password", "user": login, "password": old});
        self.post("account/password", device, json!({"auth": auth, "new_password": new})).await.status
    }

    async fn works(&self, token: &Token) -> bool {
        let (path, bearer) = match token {
            Token::Device(token) => ("client/v3/account/whoami".to_owned(), token.as_str()),
            Token::OpenId(token) => (format!("federation/v1/openid/userinfo?access_token={token}"), ""),
            Token::Integration(token) => ("integrations/v1/account".to_owned(), token.as_str()),
            Token::Tinode(token) => return outcome(&self.tinode.auth(token).await) == "ok",
        };
        let response = self.send(Method::GET, &path, bearer, json!({})).await;
        assert!(response.status < 500, "{response:?}");
        response.status == 200
    }
}

/// A field of the reply, unless the request was refused. A race must never look like an outage.
#[track_caller]
fn granted(response: &Response, field: &str) -> Option<String> {
    assert!(response.status < 500, "{response:?}");
    (response.status == 200).then(|| response.json()[field].as_str().unwrap().to_owned())
}
