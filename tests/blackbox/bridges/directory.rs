use reqwest::Method;
use serde_json::{Value, json};

use super::extauth::{Extauth, NO, OUTAGE, YES};
use crate::support::http::{Http, Response};
use crate::support::ldap::PASSWORD;
use crate::support::site::Site;
use crate::support::slapd::{Slapd, user_dn};

async fn synapse(http: &Http, localpart: &str) -> Response {
    let body = json!({"user": {"id": format!("@{localpart}:example.org"), "password": PASSWORD}});
    Response::to(http.request(Method::POST, "/_matrix-internal/identity/v1/check_credentials").json(&body))
        .await
        .unwrap()
}

async fn xmpp(http: &Http, call: &str, user: &str) -> (u16, String) {
    let (path, fields) = (format!("/xmpp/{call}"), [("user", user), ("server", "example.org"), ("pass", PASSWORD)]);
    let request = match call {
        "check_password" | "user_exists" => http.request(Method::GET, &path).query(&fields),
        _ => http.request(Method::POST, &path).form(&fields),
    };
    let response = Response::to(request).await.unwrap();
    (response.status, response.body)
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_user_logs_in_under_their_own_name_only_and_cannot_be_changed() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "mail: c@mail.test\nmobile: +49 151 23456789\ndisplayName: Carol C.\n");
    let group = slapd.add_group("chat", &[&user_dn("carol")]);
    let directory =
        slapd.directory(json!({"required_groups": [group], "allow_password_change": true, "allow_delete": true}));
    let server = Site::new().with(json!({"directories": [directory], "local_accounts": true}));
    let running = server.start().await;
    let http = running.http();

    let three_pids =
        json!([{"medium": "email", "address": "c@mail.test"}, {"medium": "msisdn", "address": "4915123456789"}]);
    let reply: Value = serde_json::from_str(&synapse(&http, "Carol").await.body).unwrap();
    let profile = json!({"display_name": "Carol C.", "three_pids": three_pids});
    assert_eq!(reply, json!({"auth": {"success": true, "mxid": "@carol:example.org", "profile": profile}}));
    for call in ["check_password", "user_exists"] {
        for (user, expected) in
            [("carol", "true"), ("c@mail.test", "false"), ("example\\carol", "false"), ("bob", "false")]
        {
            assert_eq!(xmpp(&http, call, user).await, (200, expected.to_owned()), "{call} {user}");
        }
    }
    for localpart in ["c=40mail.test", "carol=40example.org", "bob"] {
        assert_eq!(synapse(&http, localpart).await.body, r#"{"auth":{"success":false}}"#, "{localpart}");
    }
    for (call, status) in
        [("register", 409), ("set_password", 403), ("remove_user", 403), ("remove_user_validate", 403)]
    {
        assert_eq!(xmpp(&http, call, "carol").await.0, status, "{call}");
    }
    server.run(&["account", "suspend", "carol"]).await.success();
    assert_eq!(xmpp(&http, "check_password", "carol").await.1, "false");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_outage_is_an_outage_on_every_bridge_and_no_password_is_logged() {
    let mut slapd = Slapd::start().await;
    let site = Site::new().with(slapd.settings()).with(json!({"local_accounts": true, "log": {"level": "debug"}}));
    let server = site.start().await;
    let (http, mut extauth) = (server.http(), Extauth::start(&site, &[]));
    let auth = format!("auth:alice:example.org:{PASSWORD}");
    assert_eq!(extauth.ask(&auth).await, YES);

    slapd.stop();
    assert_eq!(synapse(&http, "alice").await.status, 503);
    for call in ["check_password", "user_exists", "register", "set_password", "remove_user", "remove_user_validate"] {
        assert_eq!(xmpp(&http, call, "alice").await.0, 503, "{call}");
    }
    assert_eq!([extauth.ask(&auth).await, extauth.ask("isuser:alice:example.org").await], [OUTAGE; 2]);

    slapd.restart().await;
    assert_eq!([extauth.ask(&auth).await, extauth.ask("auth:alice:example.org:horse 2").await], [YES, NO]);
    for path in ["/xmpp/get_password?pass=horse", "/xmpp/check_password?pass=horse", "/xmpp/register?pass=horse"] {
        assert!(http.get(path).await.status >= 400);
    }
    let logs = server.stop().await.stderr + &extauth.finish().await;
    assert!(logs.contains("directory corp") && !logs.contains("horse"), "{logs}");
}
