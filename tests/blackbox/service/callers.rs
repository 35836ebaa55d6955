//! Who may call the private listener.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{SystemTime, UNIX_EPOCH};

use chatauth_endpoints::{Access, Listener, Route, Settings};
use serde_json::json;

use crate::support::consumer::Consumer;
use crate::support::http::{Http, Response};
use crate::support::site::{Site, Store};
use crate::support::tinode::encode;

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

fn routes() -> Vec<Route> {
    Listener::Private.routes(&Settings::default())
}

fn group_of(route: &Route) -> Option<&'static str> {
    match route.access {
        Access::Anyone => None,
        Access::IfRequired(group) | Access::Always(group) => group,
    }
}

async fn status(http: &Http, route: &Route) -> u16 {
    let segments: Vec<_> = route.path.split('/').map(|part| if part.starts_with('{') { "x" } else { part }).collect();
    let request = http.request(route.method.as_str().parse().unwrap(), &segments.join("/"));
    Response::to(request).await.unwrap().status
}

/// `Authorization` headers that prove nothing, made from consumers in all of `groups`.
async fn bad_credentials(site: &Site, http: &Http, groups: &str) -> Vec<(&'static str, String)> {
    let real = Consumer::create(site, "real", groups).await;
    let (rotated, deleted) =
        (Consumer::create(site, "rotated", groups).await, Consumer::create(site, "deleted", groups).await);
    for (consumer, command) in [(&rotated, ["rotate", "rotated"]), (&deleted, ["delete", "deleted"])] {
        // Used first, so that the server remembers it.
        assert_eq!(http.authorized(&consumer.basic()).get("/v1/verify").await.status, 200);
        site.run(&["consumer", command[0], command[1]]).await.success();
        assert_eq!(http.authorized(&consumer.basic()).get("/v1/verify").await.status, 401);
    }
    let with_secret = |secret: &str| Consumer { secret: secret.to_owned(), ..real.clone() };
    let unsigned = |algorithm| format!("Bearer {}.", real.jwt(algorithm, json!({})).rsplit_once('.').unwrap().0);
    let signed = |algorithm| format!("Bearer {}", real.jwt(algorithm, json!({})));
    vec![
        ("an empty header", String::new()),
        ("another scheme", real.basic().replace("Basic", "Digest")),
        ("the key alone", format!("Basic {}", encode(&real.key))),
        ("the secret as a bearer token", format!("Bearer {}", real.secret)),
        ("an unknown key", Consumer { key: "0".repeat(32), ..real.clone() }.basic()),
        ("an empty secret", with_secret("").basic()),
        ("part of the secret", with_secret(&real.secret[..32]).basic()),
        ("another consumer's secret", with_secret(&rotated.secret).basic()),
        ("a JWT signed with another secret", with_secret(&rotated.secret).bearer(json!({}))),
        ("alg none", unsigned("none")),
        ("alg none with a signature", signed("none")),
        ("HS256 without a signature", unsigned("HS256")),
        ("HS512", signed("HS512")),
        ("RS256", signed("RS256")),
        ("an expired JWT", real.bearer(json!({"exp": now() - 1}))),
        ("an exp that is text", real.bearer(json!({"exp": "1"}))),
        ("a JWT that is not valid yet", real.bearer(json!({"nbf": now() + 3600}))),
        ("a rotated secret", rotated.basic()),
        ("a JWT signed with a rotated secret", rotated.bearer(json!({}))),
        ("a deleted consumer", deleted.basic()),
    ]
}

on_each_store!(every_private_route_refuses_every_bad_credential);
async fn every_private_route_refuses_every_bad_credential(store: Store) {
    let groups: BTreeSet<_> = routes().iter().filter_map(group_of).chain(["other"]).collect();
    let all_but = |group: &str| groups.iter().filter(|other| **other != group).copied().collect::<Vec<_>>().join(",");
    let site = Site::on(store).with(json!({"require_caller": true}));
    let server = site.start().await;
    let http = server.http();
    let bad = bad_credentials(&site, &http, &all_but("")).await;
    let mut members_and_outsiders = BTreeMap::new();
    for &group in &groups {
        let member = Consumer::create(&site, &format!("in-{group}"), group).await;
        let outsider = Consumer::create(&site, &format!("not-in-{group}"), &all_but(group)).await;
        members_and_outsiders.insert(group, (member, outsider));
    }

    for route in routes().iter().filter(|route| route.access != Access::Anyone) {
        let name = format!("{} {}", route.method, route.path);
        assert_eq!(status(&http, route).await, 401, "{name} with no credential");
        for (what, credential) in &bad {
            assert_eq!(status(&http.authorized(credential), route).await, 401, "{name} with {what}");
        }
        let (member, outsider) = &members_and_outsiders[group_of(route).unwrap_or("other")];
        for credential in [member.basic(), member.bearer(json!({}))] {
            let status = status(&http.authorized(&credential), route).await;
            assert!(![401, 403, 405, 500].contains(&status), "{name} gives a member {status}");
        }
        for credential in group_of(route).iter().flat_map(|_| [outsider.basic(), outsider.bearer(json!({}))]) {
            assert_eq!(status(&http.authorized(&credential), route).await, 403, "{name} with the wrong group");
        }
    }
}

#[tokio::test]
async fn only_the_health_routes_are_open_and_only_two_routes_need_no_group() {
    let site = Site::new().with(json!({"require_caller": true}));
    let server = site.start().await;

    for route in routes() {
        let is_health = ["/healthz", "/readyz"].contains(&route.path.as_str());
        assert_eq!(status(&server.http(), &route).await, if is_health { 200 } else { 401 }, "{}", route.path);
        let needs_no_group = is_health || ["/v1/verify", "/openapi.json"].contains(&route.path.as_str());
        assert_eq!(group_of(&route).is_none(), needs_no_group, "{}", route.path);
    }
}

#[tokio::test]
async fn the_admin_routes_need_a_credential_even_on_loopback() {
    let site = Site::new();
    let server = site.start().await;

    for route in routes() {
        if route.path.starts_with("/v1/") || group_of(&route) == Some("admin") {
            assert_eq!(status(&server.http(), &route).await, 401, "{}", route.path);
        }
    }
}

#[tokio::test]
async fn a_jwt_may_carry_the_claims_of_sunbirds_guide() {
    let site = Site::new();
    let server = site.start().await;
    let consumer = Consumer::create(&site, "app", "contentUser").await;

    for claims in [
        json!({"iat": "1442426231600", "id": "org.sunbird.api.contentAPI", "qsh": "8063ff4c", "params": {"did": "ff"}}),
        json!({"iat": now() + 3600, "nbf": now() - 1, "exp": now() + 3600}),
    ] {
        let response = server.http().authorized(&consumer.bearer(claims)).get("/v1/verify?group=contentUser").await;
        assert_eq!(response.json()["result"]["username"], "app");
    }
}

on_each_store!(a_wrong_secret_key_stops_the_start_and_costs_no_consumer_its_secret);
async fn a_wrong_secret_key_stops_the_start_and_costs_no_consumer_its_secret(store: Store) {
    let key = |letter: &str| json!({"secret_key": encode(&letter.repeat(32))});
    let mut site = Site::on(store).with(key("a"));
    let consumer = Consumer::create(&site, "tinode", "chat").await;

    site.configure(key("b"));
    for message in [site.refusal_to_start().await, site.run(&["consumer", "rotate", "tinode"]).await.failure()] {
        assert!(message.contains("secret_key is not the key that this store was made with"), "{message}");
    }

    site.configure(key("a"));
    assert_eq!(site.start().await.http().authorized(&consumer.basic()).get("/v1/verify").await.status, 200);
}

#[tokio::test]
async fn a_refused_consumer_request_gets_its_own_id_and_its_msgid() {
    let site = Site::new();
    let server = site.start().await;
    let outsider = server.http().authorized(&Consumer::create(&site, "app", "chat").await.basic());

    for path in ["create", "list", "app/grant", "app/read", "app/rotate", "app/delete"] {
        let id = format!("ekstep.api.am.adminutil.consumer.{}", path.trim_start_matches("app/"));
        for (http, status) in [(&server.http(), 401), (&outsider, 403)] {
            for (body, msgid) in [(json!({"params": {"msgid": "m1"}}), json!("m1")), (json!("text"), json!(null))] {
                let response = http.post(&format!("/v1/consumer/{path}"), &body).await;
                let reply = response.json();
                assert_eq!((response.status, &reply["id"], &reply["params"]["msgid"]), (status, &json!(id), &msgid));
            }
        }
    }
}
