//! `/metrics`

use serde_json::json;

use crate::support::site::Site;
use crate::support::tinode::{Router, uid};
use crate::support::totp::Authenticator;

#[tokio::test]
async fn metrics_count_outcomes_and_latency_by_endpoint() {
    let site = Site::new();
    let server = site.start().await;
    let http = server.http();
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    for router in Router::ALL {
        server.tinode_on(router).auth("alice:alice123").await;
    }
    server.tinode().auth("alice:mistaken").await;
    Authenticator::enrol(&site, "alice").await;
    server.tinode().auth("alice:alice123").await;
    http.get("/v1/accounts/alice").await;

    for (series, expected) in [
        (r#"chatauth_requests_total{endpoint="add",outcome="ok"}"#, 1),
        (r#"chatauth_requests_total{endpoint="auth",outcome="ok"}"#, 2),
        (r#"chatauth_requests_total{endpoint="auth",outcome="failed"}"#, 1),
        (r#"chatauth_requests_total{endpoint="auth",outcome="challenge"}"#, 1),
        (r#"chatauth_requests_total{endpoint="GET /v1/accounts/{account}",outcome="401"}"#, 1),
        (r#"chatauth_request_seconds_count{endpoint="auth"}"#, 4),
        ("chatauth_hashes_total", 5),
        ("chatauth_hashes_shed_total", 0),
        ("chatauth_hash_queue", 0),
        ("chatauth_store_up", 1),
    ] {
        assert_eq!(http.metric(series).await, expected, "{series}");
    }
}

#[tokio::test]
async fn requests_cannot_add_series() {
    let site = Site::new();
    let server = site.start().await;
    let http = server.http();
    let mut series = Vec::new();

    for name in ["first", "second", "third"] {
        http.post(&format!("/{name}"), &json!({})).await;
        http.post("/", &json!({"endpoint": name})).await;
        http.get(&format!("/v1/accounts/{name}")).await;
        http.get(&format!("/no/{name}")).await;
        server.tinode().auth(&format!("{name}:password")).await;
        series.push(http.get("/metrics").await.body.lines().count());
    }

    // The first scrape adds the series of scrapes.
    assert_eq!(series[1], series[2]);
}

#[tokio::test]
async fn a_directory_that_does_not_answer_shows_as_down() {
    // It accepts no connection, and holding it keeps the port ours.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("ldap://{}", socket.local_addr().unwrap());
    let directory = json!({
        "name": "corp", "preset": "openldap", "urls": [url],
        "bind_dn": "cn=reader,dc=example", "bind_password": "password", "base_dn": "dc=example",
    });
    let site = Site::new().with(json!({"directories": [directory]}));
    let server = site.start().await;

    assert_eq!(server.tinode().auth("alice:alice123").await["err"], "internal");

    assert_eq!(server.http().metric(&format!(r#"chatauth_directory_up{{directory="corp",url="{url}"}}"#)).await, 0);
}
