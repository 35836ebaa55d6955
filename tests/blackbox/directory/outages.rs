//! A directory that is down, hung or misconfigured is never a wrong password.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;

use super::{Chat, anonymous, templated};
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, overlay, replace, secret};
use crate::support::relay::Relay;
use crate::support::slapd::{Options, SERVICE, SERVICE_PASSWORD, Slapd};
use crate::support::tinode::{outcome, uid};

/// Right and wrong secrets get the same answer, and what needs no directory goes on.
async fn assert_is_outage(chat: &Chat) {
    for secret in [secret("alice").as_str(), "alice:wrong", "nobody:wrong"] {
        assert_eq!(chat.outcome_of(secret).await, "internal", "{secret}");
    }
    assert_eq!(outcome(&chat.tinode.link(&uid(2), &secret("bob")).await), "internal");
    assert_eq!(outcome(&chat.tinode.call("rtagns", json!({})).await), "ok");
    assert_eq!(chat.server.http().get("/healthz").await.status, 200);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn while_the_directory_is_down_the_service_starts_and_no_link_is_lost() {
    let mut slapd = Slapd::start().await;
    for way in [json!({}), anonymous(), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        chat.first_login("alice", &uid(1)).await;
        slapd.stop();
        assert_is_outage(&chat).await;
        let chat = chat.restart(json!({})).await;
        assert_is_outage(&chat).await;
        chat.assert_logged("cannot connect");

        slapd.restart().await;
        assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1), "{way}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_refused_service_account_is_an_outage_and_no_link_is_lost() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(slapd.settings()).await;
    chat.first_login("alice", &uid(1)).await;
    slapd.apply(&replace(SERVICE, "userPassword", "rotated"));
    let chat = chat.restart(json!({})).await;
    let ((), traffic) = slapd.during(assert_is_outage(&chat)).await;
    assert_eq!((traffic.searches(), traffic.user_binds().len()), (0, 0));
    chat.assert_logged("check bind_dn and bind_password");

    slapd.apply(&replace(SERVICE, "userPassword", SERVICE_PASSWORD));
    assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_search_that_cannot_work_is_an_outage() {
    let slapd = Slapd::with(Options { database: "require authc", ..Options::default() }).await;
    for (overrides, advice) in [
        (anonymous(), "set bind_dn and bind_password"),
        (json!({"bind_dn": "cn=nobody,dc=example,dc=org"}), "check bind_dn"),
        (json!({"bind_dn": "not a dn"}), "check bind_dn"),
        (json!({"base_dn": "ou=staff,dc=example,dc=org"}), "check base_dn"),
        (json!({"base_dn": "dc=elsewhere"}), "check base_dn"),
    ] {
        let chat = Chat::on(slapd.directory(overrides)).await;
        assert_is_outage(&chat).await;
        chat.assert_logged(advice);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_first_login_after_the_server_restarted_succeeds() {
    let mut slapd = Slapd::start().await;
    for way in [json!({}), anonymous(), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        for round in 0..4 {
            assert_eq!(join_all((0..8).map(|_| chat.outcome("alice"))).await, ["ok"; 8], "{way} {round}");
            slapd.restart().await;
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_succeeds_after_a_firewall_has_forgotten_the_kept_connections() {
    let slapd = Slapd::start().await;
    join_all([json!({}), templated()].map(async |way| {
        let relay = Relay::to(slapd.address()).await;
        let urls = json!({"urls": [format!("ldap://{}", relay.address)]});
        let chat = Chat::on(overlay(slapd.directory(way.clone()), urls)).await;
        assert_eq!(join_all((0..8).map(|_| chat.outcome("alice"))).await, ["ok"; 8], "{way}");
        relay.forget_connections();
        for _ in 0..3 {
            assert_eq!(chat.outcome("alice").await, "ok", "{way}");
        }
    }))
    .await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn logins_fail_over_from_a_replica_that_is_down() {
    let mut first = Slapd::start().await;
    let mut second = first.replica().await;
    for way in [json!({}), templated()] {
        let chat = Chat::on(overlay(first.directory(way.clone()), json!({"urls": [first.url(), second.url()]}))).await;
        let (_, traffic) = second.during(chat.first_login("alice", &uid(1))).await;
        assert_eq!(traffic.connections, 0, "{way}");

        first.stop();
        assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1), "{way}");
        chat.assert_logged("a directory server is down");
        second.stop();
        assert_eq!(chat.outcome("alice").await, "internal", "{way}");
        first.restart().await;
        assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1), "{way}");
        second.restart().await;
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn logins_return_to_the_first_replica_while_the_second_still_works() {
    let mut first = Slapd::start().await;
    let second = first.replica().await;
    let chat = Chat::on(first.directory(json!({"urls": [first.url(), second.url()]}))).await;
    first.stop();
    chat.first_login("alice", &uid(1)).await;
    first.restart().await;

    eventually("the first replica to be probed", async || {
        assert_eq!(chat.outcome("alice").await, "ok");
        tokio::time::sleep(Duration::from_millis(200)).await;
        chat.server.logs().contains("a directory server is back").then_some(())
    })
    .await;
    let ((outcome, here), there) = second.during(first.during(chat.outcome("alice"))).await;
    assert_eq!((outcome.as_str(), here.user_binds().len(), there.user_binds().len()), ("ok", 1, 0));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn with_the_first_replica_hung_logins_succeed_and_later_ones_do_not_wait_for_it() {
    let slapd = Slapd::start().await;
    let cases = [json!({}), anonymous(), templated()].into_iter().flat_map(|way| [(way.clone(), false), (way, true)]);
    join_all(cases.map(async |(way, is_warm)| {
        let relay = Relay::to(slapd.address()).await;
        let urls = json!({"urls": [format!("ldap://{}", relay.address), slapd.url()]});
        let chat = Chat::on(overlay(slapd.directory(way.clone()), urls)).await;
        if is_warm {
            assert_eq!(chat.outcome("alice").await, "ok");
        }
        relay.hang();
        // Past the deadline the answer would be `internal`. There are more logins than the pool has turns.
        let started = Instant::now();
        assert_eq!(join_all((0..24).map(|_| chat.outcome("alice"))).await, ["ok"; 24], "{way} {is_warm}");

        let before = relay.accepted();
        for _ in 0..10 {
            assert_eq!(chat.outcome("bob").await, "ok", "{way} {is_warm}");
        }
        let probes_due = usize::try_from(started.elapsed().as_secs() / 10).unwrap();
        assert!(relay.accepted() - before <= probes_due && !relay.saw("bob"), "{way} {is_warm}");
    }))
    .await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_that_never_answers_is_an_outage_until_it_does() {
    let slapd = Slapd::start().await;
    let chat = Chat::on(slapd.directory(json!({"timeout": "3s"}))).await;
    chat.first_login("alice", &uid(1)).await;
    slapd.hang();
    assert_eq!(join_all((0..40).map(|_| chat.outcome("alice"))).await, ["internal"; 40]);
    chat.assert_logged("no answer within");
    slapd.wake();
    assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_bind_whose_answer_is_lost_is_not_sent_again() {
    let first = Slapd::start().await;
    let second = first.replica().await;
    for way in [json!({}), templated()] {
        let relay = Relay::to(first.address()).await;
        relay.lose_the_answer_to("a wrong guess");
        let urls = json!({"urls": [format!("ldap://{}", relay.address), second.url()]});
        let chat = Chat::on(overlay(first.directory(way.clone()), urls)).await;
        let ((outcome, here), there) = second.during(first.during(chat.outcome_of("alice:a wrong guess"))).await;
        assert_eq!(outcome, "internal", "{way}");
        assert_eq!((here.user_binds().len(), there.user_binds().len()), (1, 0), "{way}");
        assert_eq!(chat.outcome_of(&format!("alice:{PASSWORD}")).await, "ok", "{way}");
    }
}
