//! Secrets go down every good and bad path, and must not come out anywhere.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::consumer::Consumer;
use crate::support::http::{Http, Response};
use crate::support::postgres::Database;
use crate::support::site::{Site, Store};
use crate::support::tinode::{Router, Tinode, encode, outcome, token, uid};
use crate::support::totp::Authenticator;

/// In every password and query string that this test sends.
const CANARY: &str = "canary";

/// Each function here returns the further secrets that it made or sent.
async fn use_passwords_and_tokens(site: &Site, tinode: &Tinode) -> Vec<String> {
    let secrets = [
        "findable:canary-first",
        "findable:canary-wrong",
        ":canary-second",
        "bob:canary-bob",
        // A password typed without its login.
        "canary-alone",
    ];
    tinode.checkunique(secrets[0]).await;
    tinode.sign_up(&uid(0), secrets[0]).await;
    for secret in secrets {
        tinode.auth(secret).await;
        tinode.add(&uid(0), secret).await;
    }
    let session = token(&tinode.generate(&uid(0)).await);
    let reset = json!({"rec": {"uid": uid(0), "authlvl": "auth", "features": "L", "cred": "email:a@example.org"}});
    let code = token(&tinode.call("gen", reset).await);
    // Swapped fields, until that "login" is locked, and a reset code pasted with a space.
    for secret in [["canary-first:findable"; 6].as_slice(), &[&format!(" {code}:email:a@example.org")]].concat() {
        assert_ne!(outcome(&tinode.auth(secret).await), "ok");
        assert_ne!(outcome(&tinode.link(&uid(0), secret).await), "ok");
    }
    assert_eq!(outcome(&tinode.auth(&format!("{code}:email:a@example.org")).await), "ok");
    assert_eq!(outcome(&tinode.auth(&session).await), "ok");
    assert_eq!(outcome(&tinode.upd(&uid(0), secrets[2]).await), "ok");
    assert_eq!(outcome(&tinode.auth(&session).await), "failed");
    site.add_account("bob", "canary-bob").await;
    assert_eq!(outcome(&tinode.link(&uid(1), secrets[3]).await), "ok");
    let live = token(&tinode.generate(&uid(1)).await);

    let tokens = [session, code, live].into_iter().flat_map(|token| [encode(&token), token.replace("cat_", "")]);
    tokens.chain(secrets.map(encode)).collect()
}

async fn use_a_second_factor(site: &Site, tinode: &Tinode) -> Vec<String> {
    let app = Authenticator::enrol(site, "bob").await;
    let secret = format!("bob:canary-bob:{}", app.code(0));
    for (secret, expected) in [("bob:canary-bob", "ok"), (&secret, "ok"), (&secret, "failed")] {
        assert_eq!(outcome(&tinode.auth(secret).await), expected);
    }
    let seed = app.seed();
    let as_numbers = json!(seed).to_string();
    vec![STANDARD.encode(&seed), URL_SAFE_NO_PAD.encode(&seed), as_numbers, app.secret, encode(&secret)]
}

async fn use_the_admin_api(http: &Http, operator: &Consumer) -> Vec<String> {
    let admin = http.authorized(&operator.basic());
    for (path, body, status) in [
        ("", json!({"login": "carol", "password": "canary-carol"}), 201),
        ("", json!({"login": "carol", "password": "canary-again"}), 409),
        ("", json!({"login": "dave", "password": ["canary-list"]}), 400),
        ("/carol/password", json!({"password": "canary-changed"}), 200),
        ("/carol/password", json!("canary-bare"), 400),
    ] {
        assert_eq!(admin.post(&format!("/v1/accounts{path}?k=canary"), &body).await.status, status);
    }
    let mut secrets = Vec::new();
    for action in ["create", "app/rotate"] {
        let reply = admin.post(&format!("/v1/consumer/{action}"), &json!({"request": {"username": "app"}})).await;
        let app: Consumer = serde_json::from_value(reply.json()["result"].take()).unwrap();
        let swapped = Consumer { key: app.secret.clone(), secret: app.key.clone() };
        for credential in [app.basic(), app.bearer(json!({})), app.bearer(json!({"exp": 1})), swapped.basic()] {
            http.authorized(&credential).get("/v1/verify?group=canary").await;
            secrets.push(credential.rsplit([' ', '.']).next().unwrap().to_owned());
        }
        secrets.extend([encode(&app.secret), app.secret]);
    }
    secrets
}

async fn send_bad_requests(http: &Http) {
    let encoded = encode("findable:canary-first");
    for body in [
        json!({"endpoint": "auth", "secret": encoded}).to_string(),
        json!({"endpoint": "auth", "secret": "findable:canary-first"}).to_string(),
        json!({"endpoint": "auth", "secret": [encoded]}).to_string(),
        json!({"endpoint": "auth", "rec": encoded}).to_string(),
        json!(encoded).to_string(),
        format!(r#"{{"endpoint": "auth", "secret": "{encoded}"#),
    ] {
        for path in ["/?k=canary", "/auth?k=canary", "/canary?k=canary", "/no/canary?k=canary", "/v1/consumer/create"] {
            Response::to(http.request(Method::POST, path).body(body.clone())).await.unwrap();
        }
    }
    Response::to(http.request(Method::POST, "/auth?k=canary").header("Origin", "null")).await.unwrap();
    http.get("/healthz?k=canary").await;
}

/// All that the store holds, as text.
fn stored(site: &Site, store: Store) -> String {
    match store {
        Store::Embedded => {
            let files: Vec<_> = crate::store::contents(&site.path("data")).into_values().flatten().collect();
            String::from_utf8_lossy(&files).into_owned()
        }
        Store::Postgres => {
            let config: Value = serde_json::from_slice(&std::fs::read(site.path("config.json")).unwrap()).unwrap();
            Database { url: config["store"]["url"].as_str().unwrap().to_owned() }.sql(
                "SET bytea_output = escape; \
                 SELECT query_to_xml(format('SELECT t::text FROM %I t', table_name), true, false, '') \
                 FROM information_schema.tables WHERE table_schema = current_schema()",
            )
        }
    }
}

on_each_store!(logs_metrics_and_store_files_hold_no_password_token_or_secret);
async fn logs_metrics_and_store_files_hold_no_password_token_or_secret(store: Store) {
    for format in ["text", "json"] {
        let key = encode(&"k".repeat(32));
        let log = json!({"format": format, "level": "debug"});
        let site = Site::on(store).with(json!({"log": log, "secret_key": key, "require_caller": true}));
        let offline = site.run(&["consumer", "create", "operator", "--groups", "admin,chat,metrics", "--json"]).await;
        let operator: Consumer = serde_json::from_str(&offline.stdout).unwrap();
        let server = site.start().await;
        let http = server.http().authorized(&operator.basic());
        let tinode = Tinode::new(http.clone(), Router::Separate);

        let mut forbidden =
            vec![CANARY.into(), key, "k".repeat(32), operator.secret.clone(), operator.basic()[6..].into()];
        forbidden.extend(use_passwords_and_tokens(&site, &tinode).await);
        forbidden.extend(use_a_second_factor(&site, &tinode).await);
        forbidden.extend(use_the_admin_api(&server.http(), &operator).await);
        send_bad_requests(&http).await;
        send_bad_requests(&server.http().authorized("Bearer canary")).await;

        let metrics = http.get("/metrics").await.body;
        drop((http, tinode));
        let output = server.stop().await;
        let logs = [offline.stderr, output.stdout, output.stderr].concat();
        let files = stored(&site, store);
        assert!(!logs.contains("$argon2") && !metrics.contains("$argon2"));
        for (place, text, proof) in
            [("logs", logs, "findable"), ("metrics", metrics, "auth"), ("store", files, "findable")]
        {
            assert!(text.contains(proof), "this test cannot read the {place}");
            // A login is logged in lower case.
            let text = text.to_lowercase();
            for secret in &forbidden {
                assert!(
                    !text.contains(secret.to_lowercase().trim_end_matches('=')),
                    "{format}: {secret} is in the {place}"
                );
            }
        }
    }
}
