//! Guessing passwords, and what it does to those who know theirs.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::support::site::{Site, Store};
use crate::support::tinode::{Tinode, encode, outcome, uid};

const HASHES: &str = "chatauth_hashes_total";

/// A hash long enough for requests to overlap, and a lock that outlasts the test.
fn site(store: Store) -> Site {
    Site::on(store).with(json!({"passwords": {"argon2": {"memory_kib": 4096}}, "throttle": {"first_lock": "10m"}}))
}

fn count(replies: &[Value], wanted: &str) -> usize {
    replies.iter().filter(|reply| outcome(reply) == wanted).count()
}

async fn auth_from(tinode: &Tinode, address: &str, secret: &str) -> Value {
    tinode.call("auth", json!({"addr": address, "secret": encode(secret)})).await
}

on_each_store!(two_hundred_guesses_at_once_reach_the_password_check_five_times);
async fn two_hundred_guesses_at_once_reach_the_password_check_five_times(store: Store) {
    let site = site(store);
    let server = site.start().await;
    let (http, tinode) = (server.http(), server.tinode());
    tinode.sign_up(&uid(0), "alice:alice123").await;

    for spellings in [["alice", "ALICE", " Alice ", "ａｌｉｃｅ"], ["nobody", "NOBODY", " Nobody ", "ｎｏｂｏｄｙ"]]
    {
        let before = http.metric(HASHES).await;

        // Each claims another address.
        let guesses = join_all((0..200).map(async |number| {
            let secret = format!("{}:guess{number}", spellings[number % 4]);
            auth_from(&tinode, &format!("192.0.2.{number}:4000"), &secret).await
        }))
        .await;

        assert_eq!((count(&guesses, "failed"), count(&guesses, "denied")), (5, 195));
        assert_eq!(outcome(&tinode.auth(&format!("{}:alice123", spellings[0])).await), "denied");
        assert_eq!(http.metric(HASHES).await - before, 5);
    }
}

on_each_store!(fifty_right_logins_at_once_all_succeed_even_one_failure_short_of_a_lock);
async fn fifty_right_logins_at_once_all_succeed_even_one_failure_short_of_a_lock(store: Store) {
    let site = site(store);
    let server = site.start().await;
    let tinode = server.tinode();
    tinode.sign_up(&uid(0), "alice:alice123").await;

    for failures in [0, 4] {
        for _ in 0..failures {
            assert_eq!(outcome(&tinode.auth("alice:mistaken").await), "failed");
        }
        for login in join_all((0..50).map(|_| tinode.auth("alice:alice123"))).await {
            assert_eq!(login["rec"]["uid"], uid(0), "{login}");
        }
    }
}

on_each_store!(a_flood_of_failures_through_a_proxy_locks_nobody_else_out);
async fn a_flood_of_failures_through_a_proxy_locks_nobody_else_out(store: Store) {
    let site = Site::on(store).with(json!({"throttle": {"first_lock": "10m"}}));
    let server = site.start().await;
    let tinode = server.tinode();
    tinode.sign_up(&uid(0), "alice:alice123").await;

    for number in 0..320 {
        let guess = auth_from(&tinode, &format!("192.0.2.1:{}", 4000 + number), &format!("user{number}:guess")).await;
        assert_eq!(outcome(&guess), "failed");
    }

    assert_eq!(outcome(&auth_from(&tinode, "192.0.2.1", "alice:alice123").await), "ok");
    assert_eq!(outcome(&auth_from(&tinode, "192.0.2.1", "user0:guess").await), "denied");
    assert_eq!(outcome(&auth_from(&tinode, "192.0.2.2", "user0:guess").await), "failed");
}

#[tokio::test]
async fn a_suspect_address_gets_one_guess_a_login_even_if_it_sends_many_at_once() {
    let site = site(Store::Embedded).with(json!({"throttle": {"address_failures": 1}}));
    let server = site.start().await;
    let tinode = server.tinode();
    auth_from(&tinode, "192.0.2.1", "first:guess").await;

    let guesses = join_all((0..50).map(|_| auth_from(&tinode, "192.0.2.1", "second:guess"))).await;

    assert_eq!((count(&guesses, "failed"), count(&guesses, "denied")), (1, 49));
}
