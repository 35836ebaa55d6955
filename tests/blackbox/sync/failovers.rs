//! Leavers who could slip out of a listing, and a directory server that is behind.

use serde_json::json;

use super::{BY_HAND, NOTHING, Office, assert_problem, changes, run, sync};
use crate::support::ldap::{PASSWORD, delete, replace};
use crate::support::slapd::{PEOPLE, Slapd, person, user_dn};

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_server_that_lags_neither_shuts_a_newcomer_out_nor_lets_a_leaver_back_in() {
    let mut first = Slapd::start().await;
    let lagging = first.replica().await;
    let directory = first.directory(json!({"urls": [first.url(), lagging.url()]}));
    let mut office = Office::start(json!({"directories": [directory]}), BY_HAND).await;
    first.add_user("carol", "");
    let (mut newcomer, _alice, bob) =
        (office.log_in("carol").await, office.log_in("alice").await, office.log_in("bob").await);
    first.apply(&delete(&user_dn("alice")));
    assert_eq!(run(&office.site).await, ["shut_out alice"]);

    first.stop();
    for _ in 0..2 {
        let result = sync(&office.site, "run").await;
        assert_eq!(changes(&result), NOTHING);
        assert_problem(&result, "carol not shut out yet");
        assert_problem(&result, "alice not let back in yet");
        office.restart_with(json!({})).await;
    }
    assert!(newcomer.is_open().await);

    // A change that is newer than our knowledge counts. Its time is in whole seconds.
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    lagging.disable("bob");
    assert_eq!(changes(&sync(&office.site, "run").await), ["shut_out bob"]);
    bob.closed().await;

    first.restart().await;
    first.disable("bob");
    office.restart_with(json!({})).await;
    assert_eq!(run(&office.site).await, NOTHING);
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn leavers_are_found_after_their_directory_is_renamed_and_a_second_is_added() {
    let (corp, branch) = (Slapd::start().await, Slapd::start().await);
    branch.apply(&(delete(&user_dn("alice")) + &delete(&user_dn("bob"))));
    corp.add_user("carol", "");
    let mut office = Office::start(json!({"directories": [corp.directory(json!({"name": null}))]}), BY_HAND).await;
    let (alice, bob, mut carol) =
        (office.log_in("alice").await, office.log_in("bob").await, office.log_in("carol").await);

    corp.apply(&delete(&user_dn("alice")));
    let both = [corp.directory(json!({})), branch.directory(json!({"name": "branch"}))];
    office.restart_with(json!({"directories": both})).await;
    run(&office.site).await;
    alice.closed().await;
    corp.apply(&delete(&user_dn("bob")));

    assert_eq!(run(&office.site).await, ["shut_out bob"]);
    bob.closed().await;
    assert!(carol.is_open().await);
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_leaver_whose_entry_has_lost_its_login_is_shut_out() {
    let (slapd, dn) = (Slapd::start().await, format!("cn=carol,{PEOPLE}"));
    slapd.apply(&person(&dn, "carol", PASSWORD));
    let staff = slapd.add_group("staff", &[&dn, &user_dn("alice")]);
    let directory = slapd.directory(json!({"required_groups": [staff]}));
    let office = Office::start(json!({"directories": [directory]}), BY_HAND).await;
    let mut carol = office.log_in("carol").await;

    // That alone may be a wrong access rule.
    slapd.apply(&format!("dn: {dn}\nchangetype: modify\ndelete: uid\n"));
    assert_problem(&sync(&office.site, "run").await, "uid");
    assert!(carol.is_open().await);

    slapd.apply(&replace(&staff, "member", &user_dn("alice")));
    assert_eq!(run(&office.site).await, ["shut_out carol"]);
    carol.closed().await;
}
