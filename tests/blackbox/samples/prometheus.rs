//! The alert rules, in promtool and in a Prometheus that scrapes chatauth.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use regex::Regex;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::process::Command;

use super::{adapted, path, read};
use crate::support::consumer::Consumer;
use crate::support::daemon::{Daemon, folder_with};
use crate::support::eventually;
use crate::support::http::{Http, Response};
use crate::support::ldap::own_address;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::sunbird::public_settings;
use crate::support::tinode::{Router, Tinode};

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn promtool_accepts_the_rules_and_sees_each_alert_fire() {
    for words in [["check", "rules", "alerts.yml"], ["test", "rules", "alerts.test.yml"]] {
        let output = Command::new("promtool").args(words).current_dir(path("prometheus")).output().await.unwrap();
        let said = [output.stdout, output.stderr].concat();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&said));
    }

    assert_eq!(
        found(r#"alertname="(\w+)""#, &read("prometheus/alerts.test.yml")),
        found(r"alert: (\w+)", &read("prometheus/alerts.yml"))
    );
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn every_metric_label_and_value_that_the_rules_name_is_one_that_chatauth_serves() {
    let (_troubled_site, troubled, consumer) = site_in_trouble().await;
    let guessed_site = Site::new().with(json!({"throttle": {"failures": 1}}));
    let guessed = guessed_site.start().await;
    for expected in ["failed", "denied"] {
        assert_eq!(guessed.tinode().auth("alice:a guess").await["err"], expected);
    }
    let (_prometheus, api) = prometheus(&[troubled.address, guessed.address], &consumer).await;
    let groups = ask(&api, "rules", &[], |data| data["groups"][0].is_object()).await["groups"].take();
    let rules: Vec<_> =
        groups.as_array().unwrap().iter().flat_map(|group| group["rules"].as_array().unwrap()).collect();
    assert_eq!(rules.len(), found(r"alert: (\w+)", &read("prometheus/alerts.yml")).len());

    let grouping = Regex::new(r"\b(?:by|on) ?\(([^)]*)\)").unwrap();
    let word = Regex::new(r#"\b([A-Za-z_]\w*)(\{(?:"[^"]*"|[^}"])*\})?( *\()?"#).unwrap();
    let matcher = Regex::new(r#"(\w+=~?)"([^"]*)""#).unwrap();
    for rule in rules {
        let query = rule["query"].as_str().unwrap();
        let ungrouped = grouping.replace_all(query, "");
        let is_selector = |word: &regex::Captures<'_>| word.get(3).is_none() && &word[1] != "and";
        let mut selectors = BTreeSet::new();
        for selector in word.captures_iter(&ungrouped).filter(is_selector) {
            selectors.insert(selector[0].to_owned());
            for (_, [label, values]) in matcher.captures_iter(&selector[0]).map(|found| found.extract()) {
                selectors.extend(values.split('|').map(|value| format!(r#"{}{{{label}"{value}"}}"#, &selector[1])));
            }
        }
        assert!(!selectors.is_empty(), "{query}");

        let mut labels = found(r"\$labels\.(\w+)", &rule["annotations"].to_string());
        labels.extend(grouping.captures_iter(query).flat_map(|list| found(r"(\w+)", &list[1])));
        for selector in selectors {
            let series = ask(&api, "series", &[("match[]", &selector)], |data| data[0].is_object()).await;
            assert!(labels.iter().all(|label| series[0][label].is_string()), "{labels:?} in {}", series[0]);
        }
    }
}

/// What the group of `pattern` matches.
fn found(pattern: &str, text: &str) -> BTreeSet<String> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|found| found[1].to_owned()).collect()
}

/// Its directory and its chat server are down, and each kind of caller has tried a login, with a key and without.
async fn site_in_trouble() -> (Site, Server, Consumer) {
    let directory = json!({"urls": [format!("ldap://{}:13890", own_address())], "base_dn": "dc=example"});
    let site = Site::new().with(public_settings(json!({}))).with(json!({
        "require_caller": true, "directories": [directory],
        "sync": {"prosody": {"socket": "prosody.sock", "hosts": ["example.org"]}},
    }));
    let server = site.start().await;
    let chat = Consumer::create(&site, "chat", "chat").await;
    let scraper = Consumer::create(&site, "prometheus", "metrics").await;

    let tinode = Tinode::new(server.http().authorized(&chat.basic()), Router::Separate);
    assert_eq!(tinode.auth("alice:alice123").await["err"], "internal");
    let login = json!({"type": "m.login.password", "user": "alice", "password": "alice123"});
    assert_eq!(server.public().await.post("/_matrix/client/v3/login", &login).await.status, 503);
    let credentials = json!({"user": {"id": "@alice:example.org", "password": "alice123"}});
    for (key, status) in [(chat.basic(), 503), (scraper.basic(), 403), ("Basic none".to_owned(), 401)] {
        let http = server.http().authorized(&key);
        assert_eq!(http.post("/_matrix-internal/identity/v1/check_credentials", &credentials).await.status, status);
        assert_eq!(http.get("/xmpp/check_password?user=alice&server=example.org&pass=alice123").await.status, status);
    }
    for router in Router::ALL {
        assert_eq!(server.http().post(&router.path("", "auth"), &json!({})).await.status, 401);
    }
    (site, server, scraper)
}

async fn prometheus(targets: &[SocketAddr], consumer: &Consumer) -> (Daemon, Http) {
    let targets = json!(targets).to_string();
    let changes = [(r#"["127.0.0.1:5000"]"#, targets.as_str()), ("KEY", &consumer.key), ("15s", "2s")];
    let folder = folder_with(&[
        ("prometheus.yml", &adapted("prometheus/prometheus.yml", &changes)),
        ("alerts.yml", &read("prometheus/alerts.yml")),
        ("chatauth.secret", &format!("{}\n", consumer.secret)),
    ]);
    let (mut command, address) = (Command::new("prometheus"), SocketAddr::from((own_address(), 19090)));
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    command.arg(format!("--web.listen-address={address}"));
    (Daemon::start(command, folder, &[address]).await, Http::new(address))
}

/// The `data` of an answer, once it `is_there`. Prometheus takes some seconds to its first scrape.
async fn ask(api: &Http, route: &str, query: &[(&str, &str)], is_there: fn(&Value) -> bool) -> Value {
    eventually(&format!("{route} {query:?}"), async || {
        let reply = Response::to(api.request(Method::GET, &format!("/api/v1/{route}")).query(query)).await.unwrap();
        let data = (reply.status == 200).then(|| reply.json()["data"].take()).filter(is_there);
        if data.is_none() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        data
    })
    .await
}
