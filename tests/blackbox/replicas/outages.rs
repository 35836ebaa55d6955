//! The database goes away, and comes back.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;

use super::{Replica, site};
use crate::support::cluster::Cluster;
use crate::support::consumer::Consumer;
use crate::support::eventually;
use crate::support::postgres::Database;
use crate::support::relay::Relay;
use crate::support::tinode::{Router, Tinode, encode, outcome, token, uid, uid_and_secret};

const DEADLINE: Duration = Duration::from_secs(10);

/// Far more requests than the pool has connections, of every kind that needs the store.
async fn assert_down(replica: &Replica, token: &str) {
    let requests = [
        ("auth", json!({"secret": encode("alice:alice123")})),
        ("auth", json!({"secret": encode("nobody:password")})),
        ("auth", json!({"secret": encode(token)})),
        ("checkunique", json!({"secret": encode("bob:password")})),
        ("link", uid_and_secret(&uid(0), "alice:alice123")),
        ("upd", uid_and_secret(&uid(0), "alice:alice123")),
        ("add", uid_and_secret(&uid(1), "bob:password")),
        ("gen", json!({"rec": {"uid": uid(0), "authlvl": "auth"}})),
        ("del", json!({"rec": {"uid": uid(0)}})),
    ];
    let started = Instant::now();
    let calls = requests.iter().cycle().take(54).map(|(endpoint, body)| replica.tinode.call(endpoint, body.clone()));
    let http = replica.server.http();
    let (replies, readiness, store_up) =
        tokio::join!(join_all(calls), replica.readiness(), http.metric("chatauth_store_up"));
    assert!(started.elapsed() < DEADLINE, "{:?}", started.elapsed());
    assert!(replies.iter().all(|reply| outcome(reply) == "internal"), "{replies:?}");
    assert_eq!((readiness, store_up), (503, 0));
    assert_eq!(http.get("/healthz").await.status, 200);
    assert_eq!(outcome(&replica.tinode.call("rtagns", json!({})).await), "ok");
}

/// Once it is ready, no request may meet a dead connection or a lock from the outage.
async fn assert_recovers(replica: &Replica, token: &str) {
    replica.until_ready().await;
    for reply in
        join_all(["alice:alice123", token].repeat(10).into_iter().map(|secret| replica.tinode.auth(secret))).await
    {
        assert_eq!(reply["rec"]["uid"], uid(0), "{reply}");
    }
    assert_eq!(outcome(&replica.tinode.generate(&uid(0)).await), "ok");
}

/// With alice, her token, and pools full of connections.
async fn warm_pair(database: &Database) -> ([Replica; 2], String) {
    let pair = Replica::pair(database).await;
    pair[0].tinode.sign_up(&uid(0), "alice:alice123").await;
    let token = token(&pair[1].tinode.generate(&uid(0)).await);
    join_all(pair.iter().map(|replica| assert_recovers(replica, &token))).await;
    (pair, token)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_stopped_or_frozen_database_is_internal_within_the_deadline_and_its_return_is_noticed() {
    let mut cluster = Cluster::start("", None).await;
    let (pair, token) = warm_pair(&cluster.database()).await;
    let all_down = || join_all(pair.iter().map(|replica| assert_down(replica, &token)));
    let all_recover = || join_all(pair.iter().map(|replica| assert_recovers(replica, &token)));

    cluster.stop().await;
    all_down().await;
    cluster.restart().await;
    all_recover().await;

    cluster.freeze();
    all_down().await;
    cluster.thaw();
    all_recover().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_that_starts_without_its_database_migrates_and_checks_its_key_later() {
    let mut cluster = Cluster::start("", None).await;
    let database = cluster.database();
    cluster.stop().await;
    let pair = Replica::pair(&database).await;
    let unknown_token = format!("cat_{}", "A".repeat(43));
    assert_down(&pair[0], &unknown_token).await;
    assert!(pair[0].server.logs().contains("the database is away"));
    let message = site(&database).run(&["account", "list"]).await.failure();
    assert!(message.contains("Connection refused"), "{message}");

    cluster.restart().await;
    join_all(pair.iter().map(Replica::until_ready)).await;
    pair[0].tinode.sign_up(&uid(0), "alice:alice123").await;
    assert_eq!(pair[1].tinode.auth("alice:alice123").await["rec"]["uid"], uid(0));

    cluster.freeze();
    let stranger = Replica::start(site(&database).with(json!({"secret_key": encode(&"x".repeat(32))}))).await;
    cluster.thaw();
    assert_down(&stranger, &unknown_token).await;
    assert!(stranger.server.logs().contains("secret_key"), "{}", stranger.server.logs());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_caller_who_cannot_be_looked_up_gets_internal_and_is_not_refused() {
    let mut cluster = Cluster::start("", None).await;
    let replica = Replica::start(site(&cluster.database()).with(json!({"require_caller": true}))).await;
    let consumer = Consumer::create(&replica.site, "tinode", "chat").await;
    let tinode = Tinode::new(replica.server.http().authorized(&consumer.basic()), Router::Separate);

    cluster.stop().await;
    assert_eq!(outcome(&tinode.auth("alice:alice123").await), "internal");
    cluster.restart().await;
    replica.until_ready().await;
    tinode.sign_up(&uid(0), "alice:alice123").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn of_several_hosts_a_silent_one_is_passed_over() {
    let database = Database::new();
    let address = database.url.split_once('@').unwrap().1.split_once('/').unwrap().0;
    let first = Relay::to(address.parse().unwrap()).await;
    let hosts = Database { url: database.url.replace(address, &format!("{},{address}", first.address)) };
    let replica = Replica::start(site(&hosts)).await;
    replica.tinode.sign_up(&uid(0), "alice:alice123").await;
    assert!(first.accepted() > 0);

    first.hang();
    eventually("a login by the second host", async || {
        let reply = replica.tinode.auth("alice:alice123").await;
        assert!(matches!(outcome(&reply), "ok" | "internal"), "{reply}");
        (outcome(&reply) == "ok").then_some(())
    })
    .await;
}
