//! Races, garbage and outages.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use super::{PASSWORD, challenge, credentials, log_in, post, site};
use crate::support::site::Store;
use crate::support::slapd::Slapd;

on_each_store!(of_racing_sign_ups_with_one_challenge_one_makes_an_account);
async fn of_racing_sign_ups_with_one_challenge_one_makes_an_account(store: Store) {
    let site = site(store);
    let server = site.start().await;
    let http = server.public().await;
    let session = challenge(&http, "register", "", json!({"password": PASSWORD})).await;
    let body = json!({"auth": {"type": "m.login.dummy", "session": session}});
    let replies = join_all((0..20).map(|_| post(&http, "register", "", body.clone()))).await;
    let count = |wanted| replies.iter().filter(|(status, _)| *status == wanted).count();
    assert_eq!((count(200), count(400), site.accounts().await.len()), (1, 19, 1), "{replies:?}");
}

on_each_store!(no_value_in_any_field_causes_a_server_error_or_reaches_the_log);
async fn no_value_in_any_field_causes_a_server_error_or_reaches_the_log(store: Store) {
    let site = site(store).with(json!({"throttle": {"enabled": false}, "public": {"requests_per_minute": 100_000}}));
    site.add_account("alice", PASSWORD).await;
    let server = site.start().await;
    let http = server.public().await;
    let token = log_in(&http).await;
    let auth = json!({"type": "m.login.password", "session": null, "user": "alice", "password": "wrong-secret"});
    let creds = json!({"sid": "1", "client_secret": "client-secret", "id_server": "id.invalid"});
    let identifier = json!({"type": "m.id.phone", "country": "DE", "phone": "015123456789"});
    let bodies = [
        (
            "login",
            json!({"type": "m.login.password", "user": "alice", "password": PASSWORD, "device_id": "A", "initial_device_display_name": "a"}),
        ),
        ("login", json!({"type": "m.login.password", "identifier": identifier, "password": PASSWORD})),
        (
            "register",
            json!({"username": "bob", "password": PASSWORD, "device_id": "A", "inhibit_login": true, "auth": auth}),
        ),
        ("account/password", json!({"new_password": "new-secret", "logout_devices": true, "auth": auth})),
        ("delete_devices", json!({"devices": ["B"], "auth": auth})),
        ("account/3pid", json!({"three_pid_creds": creds, "bind": false})),
        ("account/3pid/add", creds),
        ("account/3pid/delete", json!({"medium": "email", "address": "a@example.org"})),
        (
            "register/msisdn/requestToken",
            json!({"client_secret": "s", "country": "DE", "phone_number": "015123456789", "send_attempt": 1}),
        ),
        ("validate/submitToken", json!({"sid": "1", "client_secret": "client-secret", "token": "123456"})),
    ];
    let garbage = [
        json!(null),
        json!(-1),
        json!([[]]),
        json!({}),
        json!(""),
        json!("a\0b"),
        json!("@=ž:"),
        json!("9".repeat(5000)),
    ];
    for (path, body) in bodies {
        for pointer in pointers(&body) {
            for value in &garbage {
                let mut body = body.clone();
                *body.pointer_mut(&pointer).unwrap() = value.clone();
                let (status, reply) = post(&http, path, &token, body).await;
                let is_explained = status == 200 || reply["errcode"].is_string() || reply["flows"].is_array();
                assert!(status < 500 && is_explained, "{path} {pointer} {value}: {status} {reply}");
            }
        }
    }
    for path in
        ["devices/%ff%00", "devices/%", "register/available?username=%ff%00&username", "account/whoami?access_token=%"]
    {
        let response =
            http.request(Method::GET, &format!("/_matrix/client/v3/{path}")).bearer_auth(&token).send().await.unwrap();
        assert!(response.status().as_u16() < 500 && response.json::<Value>().await.unwrap().is_object(), "{path}");
    }
    let logs = server.stop().await.stderr;
    assert!([PASSWORD, "-secret", &token].iter().all(|secret| !logs.contains(secret)), "{logs}");
}

/// The JSON pointers of a value and of all that is in it.
fn pointers(value: &Value) -> Vec<String> {
    let inner = value.as_object().into_iter().flatten();
    let inner = inner.flat_map(|(key, value)| pointers(value).into_iter().map(move |rest| format!("/{key}{rest}")));
    inner.chain([String::new()]).collect()
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_outage_is_a_503_and_never_a_wrong_password() {
    let mut slapd = Slapd::start().await;
    let site = site(Store::Embedded).with(slapd.settings()).with(json!({"public": {"registration": null}}));
    let server = site.start().await;
    let http = server.public().await;
    let mut login = credentials();
    login["password"] = crate::support::ldap::PASSWORD.into();
    let token = post(&http, "login", "", login.clone()).await.1["access_token"].as_str().unwrap().to_owned();
    let session = challenge(&http, "delete_devices", &token, json!({"devices": []})).await;
    slapd.stop();
    let mut auth = login.clone();
    auth["session"] = session.into();
    for (path, body) in [("login", login), ("delete_devices", json!({"devices": [], "auth": auth}))] {
        let (status, reply) = post(&http, path, &token, body).await;
        assert_eq!((status, &reply["errcode"]), (503, &json!("M_UNKNOWN")), "{path}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_users_completed_stage_ends_with_their_password() {
    let (slapd, old) = (Slapd::start().await, crate::support::ldap::PASSWORD);
    let directory = json!({"allow_password_change": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org"});
    let settings = json!({"directories": [slapd.directory(directory)], "public": {"registration": null}});
    let site = site(Store::Embedded).with(settings);
    let server = site.start().await;
    let http = server.public().await;
    let auth = json!({"type": "m.login.password", "user": "alice", "password": old});
    let token = post(&http, "login", "", auth.clone()).await.1["access_token"].as_str().unwrap().to_owned();
    let session = challenge(&http, "delete_devices", &token, json!({"devices": []})).await;
    let page = format!("/_matrix/client/v3/auth/m.login.password/fallback/web?session={session}");
    assert_eq!(http.request(Method::POST, &page).form(&[("password", old)]).send().await.unwrap().status(), 200);

    let change = json!({"new_password": "A new password 2", "auth": auth});
    assert_eq!(post(&http, "account/password", &token, change).await, (200, json!({})));
    let late = json!({"devices": [], "auth": {"session": session}});
    assert_eq!(post(&http, "delete_devices", &token, late).await.0, 403);
}
