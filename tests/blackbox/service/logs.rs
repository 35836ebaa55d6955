//! The form of the logs.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::http::Response;
use crate::support::site::Site;
use crate::support::tinode::{encode, outcome, uid};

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
