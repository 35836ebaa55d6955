//! chatauth as an OpenID provider. On PostgreSQL, two replicas take turns with every request.

mod basic_op;
mod clients;
mod cut_offs;
mod groups;
mod inbox;
mod logout;
mod pace;
mod people;
mod settings;
mod sign_in_page;

use std::collections::HashMap;
use std::net::SocketAddr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::future::join_all;
use reqwest::{Method, RequestBuilder, Url};
use ring::signature::{RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents};
use serde_json::{Value, json};

use crate::support::ldap::PASSWORD;
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::visitor::{ORIGIN, Page, Visitor};

const BACK: &str = "https://chat.example.org/back";
/// It differs from its own form-encoding.
const SECRET: &str = "s+e/c:r=t %41";

type Pairs<'a> = &'a [(&'a str, &'a str)];

fn client(more: Value) -> Value {
    let mut client = json!({"id": "chat", "secret": SECRET, "redirect_uris": [BACK]});
    crate::support::site::merge(&mut client, more);
    client
}

/// `usual` with `changes` made. An empty value removes a parameter.
fn changed<'a>(usual: Pairs<'a>, changes: Pairs<'a>) -> Vec<(&'a str, &'a str)> {
    let kept = usual.iter().filter(|(name, _)| changes.iter().all(|(other, _)| other != name));
    kept.chain(changes).copied().filter(|(_, value)| !value.is_empty()).collect()
}

fn with_query(path: &str, pairs: Pairs<'_>) -> String {
    format!("{path}?{}", Url::parse_with_params(ORIGIN, pairs).unwrap().query().unwrap())
}

fn authorization(changes: Pairs<'_>) -> String {
    let usual = [
        ("client_id", "chat"),
        ("redirect_uri", BACK),
        ("response_type", "code"),
        ("scope", "openid"),
        ("state", "s 1&"),
    ];
    with_query("/oidc/authorize", &changed(&usual, changes))
}

/// The parameters with which a page sends the browser back to the client.
#[track_caller]
fn returned(page: &Page) -> HashMap<String, String> {
    assert!(page.status == 303 && page.header("location").starts_with(BACK), "{page:?}");
    let pairs: HashMap<_, _> = Url::parse(page.header("location")).unwrap().query_pairs().into_owned().collect();
    assert_eq!(pairs["iss"], ORIGIN);
    pairs
}

fn body(page: &Page) -> Value {
    serde_json::from_str(&page.body).unwrap_or_else(|_| panic!("{page:?}"))
}

#[track_caller]
fn assert_error(page: &Page, status: u16, error: &str) {
    assert_eq!((page.status, body(page)["error"].as_str()), (status, Some(error)), "{page:?}");
}

struct Provider {
    site: Site,
    servers: Vec<Server>,
    addresses: Vec<SocketAddr>,
}

impl Provider {
    /// With the client `chat`, and the local account `alice`.
    async fn usual(store: Store) -> Self {
        let provider = Self::start(store, json!({"provider": {"clients": [client(json!({}))]}})).await;
        provider.add_alice().await;
        provider
    }

    async fn start(store: Store, settings: Value) -> Self {
        let site =
            Site::on(store).with(json!({"console": {"listen": "127.0.0.1:0", "base_url": ORIGIN}})).with(settings);
        let mut servers = vec![site.start().await];
        if matches!(store, Store::Postgres) {
            servers.push(site.start().await);
        }
        Self { addresses: join_all(servers.iter().map(Server::console_address)).await, site, servers }
    }

    async fn add_alice(&self) {
        let words = ["account", "add", "alice", "--name", "Alice Ž", "--email", "alice@example.org"];
        self.site.run_with_stdin(&words, PASSWORD).await.success();
    }

    fn visitor(&self) -> Visitor {
        Visitor::new(&self.addresses)
    }

    async fn signed_in(&self, login: &str) -> Visitor {
        let mut visitor = self.visitor();
        visitor.sign_in(login, PASSWORD).await.leads_to("/account");
        visitor
    }

    /// A client's own request, to any replica.
    async fn call(&self, method: Method, path: &str, build: impl FnOnce(RequestBuilder) -> RequestBuilder) -> Page {
        let mut caller = Visitor::new(&[fastrand::choice(&self.addresses).copied().unwrap()]);
        let request = build(caller.request(method, path));
        caller.send(request).await
    }

    /// With the secret in the form.
    async fn trade(&self, code: &str, changes: Pairs<'_>) -> Page {
        let usual = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", BACK),
            ("client_id", "chat"),
            ("client_secret", SECRET),
        ];
        self.call(Method::POST, "/oidc/token", |request| request.form(&changed(&usual, changes))).await
    }

    async fn code(visitor: &mut Visitor, changes: Pairs<'_>) -> String {
        let mut answer = returned(&visitor.get(&authorization(changes)).await);
        answer.remove("code").unwrap_or_else(|| panic!("{answer:?}"))
    }

    /// The token endpoint's answer, and the claims of its ID token.
    async fn tokens(&self, visitor: &mut Visitor, changes: Pairs<'_>) -> (Value, Value) {
        let tokens = body(&self.trade(&Self::code(visitor, changes).await, &[]).await);
        let claims = self.verified(tokens["id_token"].as_str().unwrap_or_else(|| panic!("{tokens}"))).await;
        (tokens, claims)
    }

    async fn userinfo(&self, tokens: &Value) -> Page {
        self.call(Method::GET, "/oidc/userinfo", |request| {
            request.bearer_auth(tokens["access_token"].as_str().unwrap())
        })
        .await
    }

    async fn keys(&self) -> Vec<Value> {
        serde_json::from_value(body(&self.call(Method::GET, "/oidc/keys", |request| request).await)["keys"].take())
            .unwrap()
    }

    /// The claims of a JWT, which a published key must have signed.
    async fn verified(&self, jwt: &str) -> Value {
        let parts: Vec<Vec<u8>> = jwt.split('.').map(|part| URL_SAFE_NO_PAD.decode(part.as_bytes()).unwrap()).collect();
        let header: Value = serde_json::from_slice(&parts[0]).unwrap();
        let key = self.keys().await.into_iter().find(|key| key["kid"] == header["kid"]).unwrap();
        let [n, e] = ["n", "e"].map(|name| URL_SAFE_NO_PAD.decode(key[name].as_str().unwrap().as_bytes()).unwrap());
        let signed = jwt.rsplit_once('.').unwrap().0.as_bytes();
        RsaPublicKeyComponents { n, e }.verify(&RSA_PKCS1_2048_8192_SHA256, signed, &parts[2]).unwrap();
        assert_eq!(header["alg"], "RS256");
        serde_json::from_slice(&parts[1]).unwrap()
    }
}
