//! What the logs hold, and what they never do.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::http::Response;
use crate::support::site::Site;
use crate::support::tinode::{encode, outcome, token, uid};

/// In every password, key and query string that these tests send.
const CANARY: &str = "canary";

/// Sends secrets down good and bad paths; gives all output, and each form of the secrets.
async fn output_after_handling_secrets(format: &str) -> (String, Vec<String>) {
    let key = encode(&"k".repeat(32));
    let log = json!({"format": format, "level": "debug"});
    let site = Site::new().with(json!({"log": log, "secret_key": key}));
    let server = site.start().await;
    let tinode = server.tinode();
    let secrets = [
        "alice:canary-first",
        "alice:canary-wrong",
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
    let token = token(&tinode.generate(&uid(0)).await);
    assert_eq!(outcome(&tinode.auth(&token).await), "ok");
    assert_eq!(outcome(&tinode.upd(&uid(0), secrets[2]).await), "ok");
    assert_eq!(outcome(&tinode.auth(&token).await), "failed");
    site.add_account("bob", "canary-bob").await;
    assert_eq!(outcome(&tinode.link(&uid(1), secrets[3]).await), "ok");

    let encoded = encode(secrets[0]);
    let caller = encode("key:canary-caller");
    for body in [
        json!({"endpoint": "auth", "secret": encoded}).to_string(),
        json!({"endpoint": "auth", "secret": secrets[0]}).to_string(),
        json!({"endpoint": "auth", "secret": [encoded]}).to_string(),
        json!({"endpoint": "auth", "rec": encoded}).to_string(),
        json!(encoded).to_string(),
        format!(r#"{{"endpoint": "auth", "secret": "{encoded}"#),
    ] {
        for path in ["/?k=canary", "/auth?k=canary", "/nothing?k=canary", "/no/thing?k=canary"] {
            let request = server.http().request(Method::POST, path).body(body.clone());
            Response::to(request.header("Authorization", format!("Basic {caller}"))).await.unwrap();
        }
    }
    let from_browser = server.http().request(Method::POST, "/auth?k=canary");
    Response::to(from_browser.header("Origin", "null")).await.unwrap();
    server.http().get("/healthz?k=canary").await;
    drop(tinode);

    let output = server.stop().await;
    let mut forbidden = vec![CANARY.into(), "$argon2".into(), key, caller, encode(&token)];
    forbidden.push(token.trim_start_matches("cat_").to_owned());
    forbidden.extend(secrets.map(encode));
    (output.stdout + &output.stderr, forbidden)
}

#[tokio::test]
async fn logs_hold_no_password_secret_token_or_query_string() {
    for format in ["text", "json"] {
        let (output, forbidden) = output_after_handling_secrets(format).await;
        assert!(output.contains("auth") && output.contains("malformed"), "{output}");
        for secret in forbidden {
            let leak = output.lines().find(|line| line.contains(secret.trim_end_matches('=')));
            assert_eq!(leak, None, "{format} logs hold {secret}");
        }
    }
}

#[tokio::test]
async fn json_logs_are_one_object_a_line() {
    let site = Site::new().with(json!({"log": {"format": "json", "level": "debug"}}));
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    server.tinode().auth("two\nlines:password").await;

    let logs = server.stop().await.stderr;

    assert!(!logs.is_empty());
    for line in logs.lines() {
        let event: Value = serde_json::from_str(line).unwrap();
        assert!(event["level"].is_string() && event["timestamp"].is_string(), "{line}");
    }
}

#[tokio::test]
async fn a_line_break_in_a_request_does_not_start_a_log_line() {
    let site = Site::new().with(json!({"log": {"level": "debug"}}));
    let server = site.start().await;
    let text = "x\nforged";
    let secret = encode(&format!("{text}:password"));
    for body in [
        json!({"endpoint": text}),
        json!({"endpoint": "auth", "name": text, "addr": text, "secret": secret}),
        json!({"endpoint": "gen", "rec": {"uid": text}}),
        json!({"endpoint": "gen", "rec": {"uid": uid(0), "authlvl": text}}),
    ] {
        Response::to(server.http().request(Method::POST, "/").json(&body)).await.unwrap();
    }

    let logs = server.stop().await.stderr;

    assert!(logs.contains("malformed") && !logs.contains("\nforged"), "{logs}");
}

#[tokio::test]
async fn a_malformed_request_logs_its_cause() {
    let site = Site::new();
    let server = site.start().await;
    for (endpoint, body, cause) in [
        ("auth", json!({"secret": "!!!"}), "secret"),
        ("del", json!({"rec": {"uid": "short"}}), "uid"),
        ("gen", json!({"rec": {"uid": uid(0), "lifetime": "soon"}}), "lifetime"),
        ("del", json!({}), "rec"),
    ] {
        let earlier = server.logs().len();

        assert_eq!(outcome(&server.tinode().call(endpoint, body).await), "malformed");

        let logged = &server.logs()[earlier..];
        assert!(logged.contains(cause), "no {cause:?} in {logged:?}");
    }
}

#[tokio::test]
async fn the_error_level_keeps_only_the_audit_trail_of_a_routine_run() {
    let site = Site::new().with(json!({"log": {"level": "error"}}));
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    server.tinode().auth("alice:wrong-password").await;

    let logs = server.stop().await.stderr;

    assert_eq!(logs.lines().count(), 2, "{logs}");
    assert!(logs.lines().all(|line| line.contains("audit") && line.contains("alice")), "{logs}");
}
