//! Outages, cut-off results and wrong settings shut nobody out.

use serde_json::json;

use super::{BY_HAND, NOTHING, Office, assert_problem, audited, changes, held, run, sync};
use crate::support::ldap::{delete, rename};
use crate::support::slapd::{Options, Slapd, group_dn, user_dn};
use crate::support::{assert_contains, eventually};

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn an_outage_or_a_wrong_setting_shuts_nobody_out() {
    let mut slapd = Slapd::start().await;
    let mut office = Office::start(slapd.settings(), BY_HAND).await;
    let mut sessions = [office.log_in("alice").await, office.log_in("bob").await];

    for (wrong, words) in [
        (json!({"base_dn": "ou=nowhere,dc=example,dc=org"}), "base_dn"),
        (json!({"required_groups": [group_dn("missing")]}), "required_groups"),
        (json!({"bind_password": "wrong"}), "bind_"),
    ] {
        office.restart_with(json!({"directories": [slapd.directory(wrong)]})).await;
        let result = sync(&office.site, "run").await;
        assert_eq!((&result["good"], changes(&result), held(&result)), (&json!(false), vec![], vec![]));
        assert_problem(&result, words);
    }

    office.restart_with(json!({"directories": [slapd.directory(json!({"user_filter": "(cn=nobody)"}))]})).await;
    assert_eq!(held(&sync(&office.site, "run").await), ["shut_out alice", "shut_out bob"]);

    office.restart_with(json!({"directories": [slapd.directory(json!({"timeout": "2s"}))]})).await;
    eventually("a run in time", async || {
        let result = sync(&office.site, "run").await;
        assert_eq!(changes(&result), NOTHING);
        (result["good"] == true).then_some(())
    })
    .await;
    slapd.hang();
    assert_problem(&sync(&office.site, "run").await, "directory corp");
    slapd.stop();
    assert_problem(&sync(&office.site, "run").await, "directory corp");
    for session in &mut sessions {
        assert!(session.is_open().await);
    }
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_listing_that_is_cut_off_shuts_nobody_out() {
    let slapd = Slapd::with(Options { database: "sizelimit 3", ..Options::default() }).await;
    let office = Office::start(slapd.settings(), BY_HAND).await;
    let mut sessions = Vec::new();
    for login in ["carol", "dave", "erin"] {
        slapd.add_user(login, "");
        sessions.push(office.log_in(login).await);
    }

    let result = sync(&office.site, "run").await;

    assert_eq!(result["good"], false);
    assert_problem(&result, "limit");
    assert_eq!(audited(office.server(), "sync.shut_out"), NOTHING);
    assert_contains(office.site.run(&["doctor"]).await.stdout, "FAIL  listing");
    for session in &mut sessions {
        assert!(session.is_open().await);
    }
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn each_directory_answers_only_for_its_own_people() {
    let (corp, mut branch) = (Slapd::start().await, Slapd::start().await);
    branch.apply(&(delete(&user_dn("alice")) + &delete(&user_dn("bob"))));
    branch.add_user("carol", "");
    let both = json!({"directories": [corp.directory(json!({})), branch.directory(json!({"name": "branch"}))]});
    let mut office = Office::start(both, BY_HAND).await;
    corp.add_user("dave", "");
    corp.add_user("erin", "");
    let mut sessions = Vec::new();
    for login in ["carol", "bob", "erin", "dave", "alice"] {
        sessions.push(office.log_in(login).await);
    }

    branch.stop();
    corp.apply(&delete(&user_dn("alice")));
    let result = sync(&office.site, "run").await;
    assert_eq!(changes(&result), ["shut_out alice"]);
    assert_problem(&result, "directory branch");

    // One directory is taken out, and the other gets a new name.
    office.restart_with(json!({"directories": [corp.directory(json!({"name": "renamed"}))]})).await;
    run(&office.site).await;
    corp.apply(&delete(&user_dn("dave")));
    let result = sync(&office.site, "run").await;
    assert_eq!(changes(&result), ["shut_out dave"]);
    assert_problem(&result, "directory branch it is no longer in the settings");
    for session in &mut sessions[..3] {
        assert!(session.is_open().await);
    }
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn someone_who_moved_to_another_directory_is_not_gone() {
    let (slapd, services) = (Slapd::start().await, "ou=services,dc=example,dc=org");
    let other = slapd.directory(json!({"name": "other", "base_dn": services}));
    let office = Office::start(json!({"directories": [slapd.directory(json!({})), other]}), BY_HAND).await;
    let (mut alice, _bob) = (office.log_in("alice").await, office.log_in("bob").await);

    slapd.apply(&(rename(&user_dn("alice"), "uid=alice", services) + &delete(&user_dn("bob"))));
    slapd.add_user("bob", "");

    assert_eq!(run(&office.site).await, ["shut_out bob"]);
    assert!(alice.is_open().await);
}
