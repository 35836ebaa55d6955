//! The cases in `fixtures/matrix/`.

use chatauth_endpoints::Settings;
use regex::Regex;
use serde_json::{Map, Value, json};

use super::case::{Case, Listener, Request};
use super::runner::{Protocol, play_all};
use crate::support::oidc::{self, Oidc};
use crate::support::peers::Peers;
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::Slapd;
use crate::support::sms::Sms;
use crate::support::smtp::Smtp;

/// The cases of one run share these, so each case has mail addresses of its own.
struct Servers {
    smtp: Smtp,
    sms: Sms,
    oidc: Oidc,
    peers: Peers,
    slapd: Slapd,
}

struct Matrix<'a>(Option<&'a Servers>);

fn full_path(request: &Request) -> String {
    let path = request.path.clone().unwrap();
    if path.starts_with(['/', '$']) { path } else { format!("/_matrix/client/v3/{path}") }
}

impl Protocol for Matrix<'_> {
    const LISTENER: Listener = Listener::Public;

    fn prepare(&self, _: &Case, step: &Request) -> Request {
        let mut request = Request { path: Some(full_path(step)), ..step.clone() };
        if step.reply.is_some() && step.listener.is_none() {
            request.reply_headers.insert("content-type".into(), "application/json".into());
            request.reply_headers.insert("access-control-allow-origin".into(), "*".into());
        }
        request
    }

    fn placeholder(&self, name: &str, _: &str) -> Option<String> {
        let servers = self.0?;
        Some(match name {
            "smtp" => servers.smtp.settings["url"].as_str()?.to_owned(),
            "sms" => servers.sms.settings["webhook_url"].as_str()?.to_owned(),
            "oidc" => servers.oidc.issuer.clone(),
            "peers" => servers.peers.url.clone(),
            "ldap" => servers.slapd.url(),
            _ => return None,
        })
    }

    async fn perform(
        &mut self,
        kind: &str,
        keys: &Map<String, Value>,
        _: &Site,
        server: &Server,
    ) -> Result<Value, String> {
        let (servers, key) = (self.0.unwrap(), |name: &str| keys[name].as_str().unwrap());
        Ok(match kind {
            "read mail" => servers.smtp.mails(key("to")).pop().ok_or("no mail")?["text"].take(),
            "read text" => servers.sms.messages(key("to")).pop().ok_or("no text")?["code"].take(),
            "list bindings" => serde_json::from_str(&servers.peers.http.get("/bindings").await.body).unwrap(),
            "return from provider" => {
                let callback = servers.oidc.authorize(key("url"), Some(key("subject"))).await;
                server.public().await.get(&callback).await.body.into()
            }
            "sign in at provider" => {
                let public = server.public().await;
                let page = public.get(&servers.oidc.authorize(key("url"), Some(key("subject"))).await).await;
                oidc::confirm(&public, &page, "").await.headers()["location"].to_str().unwrap().into()
            }
            _ => return Err(format!("no step {kind:?}")),
        })
    }
}

/// Plays the cases that name one of the servers in their settings or, without servers, the others.
async fn play(store: Store, servers: Option<&Servers>) {
    let mut cases = Case::all("matrix");
    cases.retain(|case| json!(case.config).to_string().contains("${") == servers.is_some());
    play_all(store, &cases, async |site| {
        site.configure(json!({"public": {
            "listen": "127.0.0.1:0", "server_name": "example.org", "base_url": "https://auth.example.org",
        }}));
        Matrix(servers)
    })
    .await;
}

on_each_store!(every_case_holds);
async fn every_case_holds(store: Store) {
    play(store, None).await;
}

#[tokio::test]
#[ignore = "needs Python, slapd and PostgreSQL"]
async fn every_case_with_other_servers_holds_on_each_store() {
    for store in [Store::Embedded, Store::Postgres] {
        let (smtp, sms, oidc, peers, slapd) =
            tokio::join!(Smtp::start(), Sms::start(), Oidc::start(), Peers::start(), Slapd::start());
        play(store, Some(&Servers { smtp, sms, oidc, peers, slapd })).await;
    }
}

#[test]
fn every_route_has_a_case_that_succeeds() {
    let cases = Case::all("matrix");
    let routes = chatauth_endpoints::Listener::Public.routes(&Settings::default());
    let (choice, segment) = (Regex::new(r"\{\w+:([^}]+)\}").unwrap(), Regex::new(r"\{\w+\}").unwrap());
    for route in
        routes.iter().filter(|route| route.path.starts_with("/_matrix/") && !route.path.contains("/integrations/"))
    {
        let pattern = segment.replace_all(&choice.replace_all(&route.path, "($1)"), "[^/]+").into_owned();
        let pattern = Regex::new(&format!(r"^{pattern}(\?|$)")).unwrap();
        let succeeds = |request: &Request| {
            let path = full_path(request).replace("${link}", "/_matrix/client/v3/validate/confirm");
            let path = path.replace("${url B/%41 ž}", "B");
            request.status() == 200 && route.method == request.method() && pattern.is_match(&path)
        };
        assert!(cases.iter().flat_map(Case::requests).any(succeeds), "{} {}", route.method, route.path);
    }
}
