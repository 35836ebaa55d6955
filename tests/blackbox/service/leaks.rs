//! Secrets go down every good and bad path, and must not come out anywhere.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::consumer::Consumer;
use crate::support::http::{Http, Response};
use crate::support::postgres::Database;
use crate::support::site::{Site, Store};
use crate::support::sms::Sms;
use crate::support::sunbird::{Sunbird, public_settings};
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

async fn use_matrix(public: &Http) -> Vec<String> {
    let post = async |path: &str, body: Value, status: u16| {
        let reply = public.post(&format!("/_matrix/client/v3/{path}"), &body).await;
        assert_eq!(reply.status, status, "{reply:?}");
        reply.json()
    };
    let text = |reply: Value, field: &str| reply[field].as_str().unwrap().to_owned();
    let password = |user: &str, password: &str| json!({"type": "m.login.password", "user": user, "password": password});

    let session = text(post("register", json!({"username": "erin", "password": "canary-erin"}), 401).await, "session");
    let dummy = json!({"auth": {"type": "m.login.dummy", "session": session}});
    let first = text(post("register?k=canary", dummy, 200).await, "access_token");
    post("login", password("erin", "canary-wrong"), 403).await;
    post("login", password("canary-erin", "erin"), 403).await;
    let second = text(post("login", password("erin", "canary-erin"), 200).await, "access_token");
    let openid = format!("user/@erin:example.org/openid/request_token?access_token={second}");
    let openid = text(post(&openid, json!({}), 200).await, "access_token");
    let userinfo = public.get(&format!("/_matrix/federation/v1/openid/userinfo?access_token={openid}")).await;
    assert_eq!(userinfo.status, 200);
    post("logout?access_token=canary", json!({}), 401).await;

    // This challenge stays open, and so the store keeps its request.
    let change = format!("account/password?access_token={first}");
    let open = text(post(&change, json!({"new_password": "canary-new"}), 401).await, "session");
    let page = format!("/_matrix/client/v3/auth/m.login.password/fallback/web?session={open}");
    Response::to(public.request(Method::POST, &page).form(&[("password", "canary-page")])).await.unwrap();
    [session, first, second, openid, open].map(|secret| secret.replace("cat_", "")).into()
}

async fn use_sunbird(client: &Sunbird, sms: &Sms) -> Vec<String> {
    let (mut secrets, number) = (Vec::new(), "+4915123456789");
    let request = json!({"address": number, "clientSecret": "canary-client", "attemptNumber": 1});
    let session = client.post("identity/code/request?medium=sms", None, request).await.body["sessionId"].take();
    let mut body = json!({"address": number, "sessionId": session, "validationCode": "canary", "username": "franklin"});
    assert_ne!(client.post("register?medium=sms", None, body.clone()).await.status, 200);
    body["validationCode"] = sms.messages(number)[0]["code"].clone();
    secrets.push(client.post("register?medium=sms", None, body).await.token().replace("cat_", ""));
    secrets.push(session.to_string());
    assert_eq!(client.login("nobody@example.org", "canary-token").await.status, 403);
    assert_eq!(client.post("logout", Some("canary"), json!({})).await.status, 401);
    secrets
}

async fn use_the_bridges(http: &Http) {
    for password in ["canary-changed", "canary-wrong"] {
        let user = json!({"user": {"id": "@carol:example.org", "password": password}});
        assert_eq!(http.post("/_matrix-internal/identity/v1/check_credentials", &user).await.status, 200);
        let xmpp = http.get(&format!("/xmpp/check_password?user=carol&server=example.org&pass={password}")).await;
        assert_eq!(xmpp.status, 200);
    }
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
        let sms = Sms::start().await;
        let site = site.with(public_settings(json!({"registration": "open", "sms": sms.settings})));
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
        forbidden.extend(use_matrix(&server.public().await).await);
        forbidden.extend(use_sunbird(&Sunbird::of(&server).await, &sms).await);
        forbidden.push(sms.settings["bearer_token"].as_str().unwrap().to_owned());
        use_the_bridges(&http).await;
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
