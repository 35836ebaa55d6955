//! What each change ends, and what it must leave working.

use futures_util::future::join_all;
use serde_json::json;

use super::{Protocols, Token, site};
use crate::support::http::Response;
use crate::support::site::Store;
use crate::support::tinode::{outcome, token, uid};
use crate::support::totp::Authenticator;

on_each_store!(logging_out_everywhere_and_enrolling_end_the_tokens_of_every_audience);
async fn logging_out_everywhere_and_enrolling_end_the_tokens_of_every_audience(store: Store) {
    let site = site(store);
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;
    protocols.tinode.sign_up(&uid(0), "alice:alice123").await;

    let tokens = protocols.tokens("alice", "alice123").await;
    let device = protocols.log_in("alice", "alice123").await.unwrap();
    assert_eq!(protocols.post("logout/all", &device, json!({})).await.status, 200);
    for token in &tokens {
        assert!(!protocols.works(token).await, "{token:?}");
    }

    let mut tokens = protocols.tokens("alice", "alice123").await.to_vec();
    tokens.push(Token::Tinode(token(&protocols.tinode.generate(&uid(0)).await)));
    Authenticator::enrol(&site, "alice").await;
    for token in &tokens {
        assert!(!protocols.works(token).await, "{token:?}");
    }
}

#[tokio::test]
async fn the_password_alone_completes_no_stage_of_an_account_with_a_second_factor() {
    let site = site(Store::Embedded);
    site.add_account("alice", "alice123").await;
    let app = Authenticator::enrol(&site, "alice").await;
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;
    let device = protocols.log_in("alice", &format!("alice123:{}", app.code(0))).await.unwrap();

    let auth = json!({"type": "m.login.password", "user": "alice", "password": "alice123"});
    let refusal = protocols.post("account/deactivate", &device, json!({"auth": auth})).await;
    let body = refusal.json();
    assert_eq!((refusal.status, &body["errcode"]), (401, &json!("M_FORBIDDEN")));
    assert_eq!((&body["flows"], body.get("completed")), (&json!([{"stages": ["m.login.password"]}]), None));

    let page =
        format!("/_matrix/client/v3/auth/m.login.password/fallback/web?session={}", body["session"].as_str().unwrap());
    assert!(protocols.public.get(&page).await.body.contains("authenticator"));
    let form = protocols.public.request(reqwest::Method::POST, &page).form(&[("password", "alice123")]);
    let answer = Response::to(form).await.unwrap();
    assert!(answer.status == 403 && answer.body.contains("code is missing"), "{answer:?}");
}

on_each_store!(right_logins_at_once_on_an_outdated_hash_all_get_a_device);
async fn right_logins_at_once_on_an_outdated_hash_all_get_a_device(store: Store) {
    let mut site = site(store);
    let server = site.start().await;
    let logins = ["ann", "bob", "cyd", "dee", "eve"];
    for (number, login) in logins.iter().enumerate() {
        server.tinode().sign_up(&uid(number), &format!("{login}:password")).await;
    }
    server.stop().await;
    site.configure(json!({"passwords": {"argon2": {"memory_kib": 4096}}}));
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;

    for login in logins {
        for device in join_all((0..4).map(|_| protocols.log_in(login, "password"))).await {
            assert!(protocols.works(&Token::Device(device.unwrap())).await);
        }
    }
}

#[tokio::test]
async fn a_password_stage_that_replaces_an_outdated_hash_still_counts() {
    let mut site = site(Store::Embedded);
    site.add_account("alice", "alice123").await;
    let server = site.start().await;
    let device = Protocols::of(&server).await.log_in("alice", "alice123").await.unwrap();
    server.stop().await;
    site.configure(json!({"passwords": {"argon2": {"memory_kib": 16}}}));
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;

    let session = protocols.post("delete_devices", &device, json!({"devices": ["x"]})).await.json()["session"].take();
    protocols.log_in("alice", "alice123").await.unwrap();
    let auth = json!({"type": "m.login.password", "user": "alice", "password": "alice123", "session": session});
    assert_eq!(protocols.post("delete_devices", &device, json!({"devices": ["x"], "auth": auth})).await.status, 200);
}

on_each_store!(of_two_password_changes_with_the_old_password_one_wins);
async fn of_two_password_changes_with_the_old_password_one_wins(store: Store) {
    let site = site(store).with(json!({"throttle": {"enabled": false}}));
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;
    protocols.tinode.sign_up(&uid(0), "alice:password 0").await;
    let mut old = "password 0".to_owned();
    for round in 1..10 {
        let devices = join_all([0, 1].map(|_| protocols.log_in("alice", &old))).await;
        let new = [0, 1].map(|racer| format!("password {round} of {racer}"));
        let change = async |racer: usize| {
            protocols.change_password("alice", devices[racer].as_ref().unwrap(), &old, &new[racer]).await
        };
        let statuses = join_all([0, 1].map(change)).await;
        let winners: Vec<usize> = (0..2).filter(|racer| statuses[*racer] == 200).collect();
        assert_eq!(winners.len(), 1, "{statuses:?}");
        old.clone_from(&new[winners[0]]);
    }
}

#[tokio::test]
async fn a_crowd_of_tokens_for_one_account_is_served_and_only_the_newest_hundred_are_kept() {
    let site = site(Store::Embedded);
    site.add_account("alice", "alice123").await;
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;
    let [integration, first, Token::Device(device)] = protocols.tokens("alice", "alice123").await else { panic!() };

    let crowd = join_all((0..100).map(|_| protocols.openid("alice", &device))).await;
    assert!(protocols.works(&Token::OpenId(crowd[0].clone().unwrap())).await && crowd.iter().all(Option::is_some));
    assert_eq!((protocols.works(&first).await, protocols.works(&integration).await), (false, true));
}

on_each_store!(a_new_password_lifts_the_lock_but_not_one_for_wrong_codes);
async fn a_new_password_lifts_the_lock_but_not_one_for_wrong_codes(store: Store) {
    let site = site(store);
    let server = site.start().await;
    let tinode = server.tinode();
    let lock = async |secret: &str| {
        for _ in 0..6 {
            tinode.auth(secret).await;
        }
        assert_eq!(outcome(&tinode.auth(secret).await), "denied");
    };

    lock("alice:guess").await;
    tinode.sign_up(&uid(0), "alice:first password").await;
    assert_eq!(outcome(&tinode.auth("alice:first password").await), "ok");
    lock("alice:guess").await;
    site.run_with_stdin(&["account", "passwd", "alice"], "second password\n").await.success();
    assert_eq!(outcome(&tinode.auth("alice:second password").await), "ok");
    lock("alice:guess").await;
    assert_eq!(outcome(&tinode.upd(&uid(0), ":third password").await), "ok");
    assert_eq!(outcome(&tinode.auth("alice:third password").await), "ok");

    let app = Authenticator::enrol(&site, "alice").await;
    lock(&format!("alice:third password:{}", app.wrong_code())).await;
    assert_eq!(outcome(&tinode.upd(&uid(0), ":fourth password").await), "ok");
    assert_eq!(outcome(&tinode.auth(&format!("alice:fourth password:{}", app.code(0))).await), "denied");
    site.run(&["account", "unlock", "alice"]).await.success();
    assert_eq!(outcome(&tinode.auth(&format!("alice:fourth password:{}", app.code(0))).await), "ok");
}

on_each_store!(deleting_the_tinode_user_does_not_shed_a_suspension);
async fn deleting_the_tinode_user_does_not_shed_a_suspension(store: Store) {
    let site = site(store);
    let server = site.start().await;
    let tinode = server.tinode();
    tinode.sign_up(&uid(0), "alice:alice123").await;
    site.run(&["account", "suspend", "alice"]).await.success();

    assert_eq!(outcome(&tinode.del(&uid(0)).await), "ok");

    assert_eq!(outcome(&tinode.add(&uid(1), "alice:alice123").await), "duplicate value");
    assert_eq!(outcome(&tinode.auth("alice:alice123").await), "denied");
    site.run(&["account", "resume", "alice"]).await.success();
    assert!(tinode.auth("alice:alice123").await["newacc"].is_object());
}
