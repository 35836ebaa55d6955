//! A full disk, a database that crashes, and a slow directory.

use std::time::Duration;

use serde_json::json;

use super::{BY_HAND, Office, assert_problem, run, sync};
use crate::support::cluster::Cluster;
use crate::support::ldap::{delete, rename, replace, secret};
use crate::support::relay::Relay;
use crate::support::server::Server;
use crate::support::slapd::{PEOPLE, Slapd, user_dn};
use crate::support::tinode::{encode, outcome, uid};
use crate::support::{assert_contains, eventually};

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn on_a_full_disk_sync_keeps_its_interval_and_says_why_and_reading_goes_on() {
    let slapd = Slapd::start().await;
    let mut office = Office::start(slapd.settings(), BY_HAND).await;
    let _sessions = (office.log_in("alice").await, office.log_in("bob").await);
    office.server.take().unwrap().stop().await;
    office.site.configure(json!({"local_accounts": true}));
    // Past the limit on a file's size, a write fails as it does on a full disk.
    let limited = ["sh", "-c", "trap '' XFSZ; ulimit -f 3000; exec \"$0\" \"$@\""];
    let (site, server) = (&office.site, Server::start(office.site.command_under(&limited, &["serve"])).await);
    run(site).await;
    let tags: Vec<String> = (0..100).map(|number| format!("{number:090}")).collect();
    for number in 0.. {
        let body =
            json!({"secret": encode(&format!("user{number}:password")), "rec": {"uid": uid(number), "tags": tags}});
        if outcome(&server.tinode().call("add", body).await) != "ok" {
            break;
        }
    }

    slapd.apply(&(delete(&user_dn("bob")) + &replace(&user_dn("alice"), "displayName", "Alice Married")));
    assert_problem(&sync(site, "run").await, "sync can shut nobody out");
    let ((), traffic) = slapd.during(tokio::time::sleep(Duration::from_millis(2500))).await;
    assert_eq!(traffic.searches(), 0);
    assert_problem(&sync(site, "status").await, "free or mend the disk");
    assert!(server.http().metric("chatauth_sync_problems").await > 0);

    assert_eq!(outcome(&server.tinode().auth(&secret("alice")).await), "ok");
    assert_contains(site.run(&["export", "-"]).await.success(), "user0");
}

#[tokio::test]
#[ignore = "needs PostgreSQL, slapd and Prosody"]
async fn a_run_that_is_asked_for_happens_though_the_database_crashes() {
    let (mut cluster, slapd) = (Cluster::start("", None).await, Slapd::start().await);
    let relay = Relay::to(slapd.address()).await;
    let mut settings = cluster.database().settings();
    settings["directories"] =
        json!([slapd.directory(json!({"urls": [format!("ldap://{}", relay.address)], "timeout": "30s"}))]);
    let office = Office::start(settings, BY_HAND).await;
    let sessions = [("alice", office.log_in("alice").await), ("bob", office.log_in("bob").await)];
    slapd.add_user("carol", "");
    for _ in 0..4 {
        run(&office.site).await;
    }

    relay.hold_next("pwdAccountLockedTime");
    let crash = async {
        eventually("the listing", async || relay.is_holding().then_some(())).await;
        cluster.crash().await;
        cluster.restart().await;
        relay.release();
    };
    tokio::join!(run(&office.site), crash);
    for (login, session) in sessions {
        slapd.apply(&delete(&user_dn(login)));
        assert_eq!(run(&office.site).await, [format!("shut_out {login}")]);
        session.closed().await;
    }
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_suspension_does_not_wait_for_the_directory_and_still_ends_up_with_the_right_person() {
    let slapd = Slapd::start().await;
    let relay = Relay::to(slapd.address()).await;
    let directory = slapd.directory(json!({"urls": [format!("ldap://{}", relay.address)], "timeout": "30s"}));
    let office = Office::start(json!({"directories": [directory]}), BY_HAND).await;
    let (alice, bob) = (office.log_in("alice").await, office.log_in("bob").await);
    let first_bob = format!("id:{}", office.site.account("bob").await["id"].as_str().unwrap());
    run(&office.site).await;
    slapd.apply(&rename(&user_dn("bob"), "uid=robert", PEOPLE));
    slapd.add_user("bob", "");

    for (command, login, session) in [("sign-out", "alice", alice), ("suspend", "bob", bob)] {
        relay.delay(login, Duration::from_secs(3));
        let words = ["account", command, login];
        let mut command = Box::pin(office.site.run(&words));
        tokio::select! {
            _ = session.closed() => command.await.success(),
            output = &mut command => panic!("the session outlasted {output:?}"),
        };
    }
    relay.delay("nobody", Duration::ZERO);
    assert_eq!(office.site.account(&first_bob).await["suspended"], false);
    assert_eq!(office.site.account("bob").await["suspended"], true);
}
