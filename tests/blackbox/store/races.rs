//! Of many requests for one thing, exactly one wins.

use futures_util::future::join_all;
use serde_json::Value;

use crate::support::site::{Site, Store};
use crate::support::tinode::{outcome, uid};

const RACERS: usize = 50;

/// Runs all racers at once, and gives the number of the only one that was not a duplicate.
async fn race(racer: impl AsyncFn(usize) -> Value) -> usize {
    let replies = join_all((0..RACERS).map(|number| racer(number))).await;
    let outcomes: Vec<_> = replies.iter().map(outcome).collect();
    let losers = outcomes.iter().filter(|&&outcome| outcome == "duplicate value").count();
    assert_eq!(losers, RACERS - 1, "{outcomes:?}");
    outcomes.iter().position(|&outcome| outcome == "ok").unwrap()
}

on_each_store!(one_of_fifty_sign_ups_gets_the_login);
async fn one_of_fifty_sign_ups_gets_the_login(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    let tinode = server.tinode();

    let winner = race(async |n| tinode.add(&uid(n), &format!("alice:password{n}")).await).await;

    let login = tinode.auth(&format!("alice:password{winner}")).await;
    assert_eq!(login["rec"]["uid"], uid(winner));
    assert_eq!(site.accounts().await.len(), 1);
    for loser in (0..RACERS).filter(|&n| n != winner) {
        tinode.sign_up(&uid(loser), &format!("user{loser}:password")).await;
    }
}

on_each_store!(one_of_fifty_sign_ups_gets_the_uid);
async fn one_of_fifty_sign_ups_gets_the_uid(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    let tinode = server.tinode();

    let winner = race(async |n| tinode.add(&uid(0), &format!("user{n}:password")).await).await;

    for n in 0..RACERS {
        let reply = tinode.checkunique(&format!("user{n}:password")).await;
        assert_eq!(outcome(&reply), if n == winner { "duplicate value" } else { "ok" });
    }
}

on_each_store!(one_of_fifty_first_logins_links_the_account);
async fn one_of_fifty_first_logins_links_the_account(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    let tinode = server.tinode();
    site.add_account("alice", "alice123").await;

    let winner = race(async |n| tinode.link(&uid(n), "alice:alice123").await).await;

    assert_eq!(tinode.auth("alice:alice123").await["rec"]["uid"], uid(winner));
    for loser in (0..RACERS).filter(|&n| n != winner) {
        assert_eq!(outcome(&tinode.del(&uid(loser)).await), "not found");
    }
}

on_each_store!(one_of_fifty_renames_gets_the_login_and_the_rest_keep_their_passwords);
async fn one_of_fifty_renames_gets_the_login_and_the_rest_keep_their_passwords(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    let tinode = server.tinode();
    for n in 0..RACERS {
        tinode.sign_up(&uid(n), &format!("user{n}:old-password")).await;
    }

    let winner = race(async |n| tinode.upd(&uid(n), "alice:new-password").await).await;

    assert_eq!(tinode.auth("alice:new-password").await["rec"]["uid"], uid(winner));
    for loser in (0..RACERS).filter(|&n| n != winner) {
        let login = tinode.auth(&format!("user{loser}:old-password")).await;
        assert_eq!(login["rec"]["uid"], uid(loser));
    }
}
