//! What holds for every request to the public listener.

use chatauth_endpoints::{Listener, Settings};
use regex::Regex;
use reqwest::Method;
use serde_json::json;

use crate::support::http::Http;
use crate::support::site::Site;
use crate::support::sunbird::public_settings;

#[tokio::test]
async fn the_public_listener_has_none_of_the_private_routes() {
    let site = Site::new().with(public_settings(json!({})));
    let server = site.start().await;
    let (public, parameter) = (server.public().await, Regex::new(r"\{[^}]*\}").unwrap());
    let routes = [Listener::Private, Listener::Socket].map(|listener| listener.routes(&Settings::default()));
    for route in routes.into_iter().flatten().filter(|route| !route.path.starts_with("/_matrix/")) {
        let (method, path) = (route.method.as_str().parse().unwrap(), parameter.replace_all(&route.path, "alice"));
        let response = public.request(method, &path).send().await.unwrap();
        assert_eq!(response.status(), 404, "{} {path}", route.method);
    }
    assert_eq!(server.http().get("/oidc/callback").await.status, 404);
}

#[tokio::test]
async fn the_public_listener_is_off_unless_configured() {
    let site = Site::new();
    assert!(!site.start().await.stop().await.stdout.contains("public listener"));
}

async fn status_from(public: &Http, forwarded: &str) -> u16 {
    let request = public.request(Method::POST, "/msg/client/v1/logout").header("x-forwarded-for", forwarded);
    request.send().await.unwrap().status().as_u16()
}

#[tokio::test]
async fn the_rate_limit_follows_a_forwarded_address_only_from_a_trusted_proxy() {
    for (trusted, expected) in [(json!([]), 429), (json!(["127.0.0.0/8"]), 401)] {
        let site = Site::new().with(public_settings(json!({"requests_per_minute": 2, "trusted_proxies": trusted})));
        let server = site.start().await;
        let public = server.public().await;
        for expected in [401, 401, 429] {
            assert_eq!(status_from(&public, "192.0.2.1").await, expected);
        }
        assert_eq!(status_from(&public, "192.0.2.2").await, expected, "{trusted}");
        assert_eq!(status_from(&public, "192.0.2.3, 192.0.2.1").await, 429);
    }
}

#[tokio::test]
async fn nothing_that_a_client_forwards_hides_its_address() {
    let site = Site::new().with(public_settings(json!({"requests_per_minute": 1, "trusted_proxies": ["127.0.0.1"]})));
    let server = site.start().await;
    let public = server.public().await;
    for (odd, plain) in [
        ("é, 203.0.113.9".as_bytes(), "203.0.113.9"),
        (b"\xff,203.0.113.10", "203.0.113.10"),
        (b"203.0.113.11, ,", "203.0.113.11"),
        (b"[2001:db8::1]", "2001:db8::1"),
    ] {
        let request = public.request(Method::POST, "/msg/client/v1/logout").header("x-forwarded-for", odd);
        assert_eq!(request.send().await.unwrap().status(), 401, "{plain}");
        assert_eq!(status_from(&public, plain).await, 429, "{plain}");
    }
}
