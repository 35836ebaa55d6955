//! Sync's settings, and what an operator sees of it.

use std::fs;

use serde_json::{Value, json};

use super::{BY_HAND, NOTHING, Office, assert_problem, run, sync};
use crate::support::consumer::Consumer;
use crate::support::ldap::delete;
use crate::support::site::Site;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::{assert_contains, eventually};

#[tokio::test]
async fn a_bad_setting_stops_the_start_with_its_key() {
    let tinode = json!({"url": "ws://127.0.0.1:1/v0/channels", "api_key": "key"});
    let directory =
        json!({"name": "corp", "preset": "openldap", "urls": ["ldap://127.0.0.1:1"], "base_dn": "dc=example,dc=org"});
    let room = |group: &str, name: &str| json!({"group": group, "name": name});
    let ours = room("cn=a,dc=example,dc=org", "A");
    for (sync, words) in [
        (json!({"tinode": null}), "sync: name a chat server"),
        (json!({"interval": 30}), "sync.interval"),
        (json!({"intervall": "30s"}), "interval"),
        (json!({"guard": {"percent": 101}}), "sync.guard.percent"),
        (json!({"tinode": {"url": "http://127.0.0.1:1"}}), "sync.tinode.url"),
        (json!({"tinode": {"api_key": " "}}), "sync.tinode.api_key"),
        (
            json!({"synapse": {"url": "example.org", "server_name": "example.org", "admin_token": "t"}}),
            "sync.synapse.url",
        ),
        (
            json!({"synapse": {"url": "http://127.0.0.1:1", "server_name": "example.org", "admin_token": "t", "idp_id": "a/b"}}),
            "sync.synapse.idp_id",
        ),
        (json!({"ejabberd": {"url": "http://127.0.0.1:1/api", "hosts": []}}), "sync.ejabberd.hosts"),
        (json!({"rooms": [room("cn=Engineering,", "A")]}), "sync.rooms[0].group"),
        (json!({"rooms": [room("cn=a,dc=other,dc=org", "A")]}), "sync.rooms[0].group"),
        (json!({"rooms": [room("cn=a,dc=example,dc=org", " ")]}), "sync.rooms[0].name"),
        (json!({"rooms": [ours, room("CN=A, dc=example,dc=org", "B")]}), "sync.rooms[1].group"),
    ] {
        let site = Site::new().with(json!({"directories": [directory], "sync": {"tinode": tinode}}));
        let message = site.with(json!({"sync": sync})).refusal_to_start().await;
        assert!(message.contains(words), "{message}");
    }
    assert_contains(Site::new().run(&["sync", "status"]).await.failure(), "sync is off");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_warns_when_nothing_shuts_leavers_out() {
    let slapd = Slapd::start().await;
    let report = Site::new().with(slapd.settings()).run(&["doctor"]).await.success();
    assert!(report.contains("warn  leavers"), "{report}");
    assert!(!Site::new().run(&["doctor"]).await.success().contains("leavers"));
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn the_commands_routes_and_metrics_tell_the_same() {
    let slapd = Slapd::start().await;
    let mut office = Office::start(slapd.settings(), BY_HAND).await;
    let _sessions = (office.log_in("alice").await, office.log_in("bob").await);
    run(&office.site).await;
    let http = office.server().http();
    let admin = http.authorized(&Consumer::create(&office.site, "it", "admin").await.basic());
    slapd.apply(&delete(&user_dn("alice")));

    let table = office.site.run(&["sync", "run", "--dry-run"]).await.success();
    let row = "LOGIN  SERVER   ACTION    DETAIL\nalice  prosody  shut out  the directory no longer has the user\n";
    assert!(table.starts_with(row), "{table}");
    assert_eq!(http.post("/v1/sync/run", &Value::Null).await.status, 401);
    assert_eq!(admin.post("/v1/sync/run", &Value::Null).await.json()["counts"], json!({"shut_out": 1}));
    let status = admin.get("/v1/sync/status").await.json();
    assert_eq!(
        (&status["runs"][0]["counts"], &status["targets"]),
        (&json!({"shut_out": 1}), &json!({"prosody": true}))
    );
    assert_eq!(status, sync(&office.site, "status").await);
    assert_contains(office.site.run(&["sync", "status"]).await.success(), "good     1 shut out");
    assert_eq!(http.metric(r#"chatauth_sync_changes_total{action="shut_out"}"#).await, 1);
    let good_at = http.metric("chatauth_sync_last_good_run_timestamp_seconds").await;
    assert!(good_at > 0);
    assert_contains(office.site.run(&["doctor"]).await.success(), "may close sessions on example.org");

    office.prosody.daemon.stop().await;
    assert_problem(&sync(&office.site, "run").await, "cannot reach Prosody");
    assert_eq!(http.metric(r#"chatauth_sync_target_up{target="prosody"}"#).await, 0);
    assert_eq!(http.metric("chatauth_sync_last_good_run_timestamp_seconds").await, good_at);
    assert_contains(office.site.run(&["doctor"]).await.stdout, "FAIL  prosody");
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_quiet_run_writes_nothing_and_searches_for_nobody() {
    let slapd = Slapd::start().await;
    let office = Office::start(slapd.settings(), BY_HAND).await;
    let mut sessions = Vec::new();
    for number in 0..10 {
        slapd.add_user(&format!("u{number}"), "");
        sessions.push(office.log_in(&format!("u{number}")).await);
    }
    slapd.disable("u0");
    run(&office.site).await;
    let commits = || fs::read(office.site.path("data/commits")).unwrap();

    // For a moment, the lookups that follow first logins search and write too.
    eventually("a run with one search and no write", async || {
        let before = commits();
        let (changes, traffic) = slapd.during(run(&office.site)).await;
        office.log_in("u1").await;
        assert_eq!(changes, NOTHING);
        (traffic.searches() == 1 && commits() == before).then_some(())
    })
    .await;
}
