//! Mass changes wait for an operator.

use serde_json::json;

use super::{BY_HAND, NOTHING, Office, audited, changes, held, run, sync};
use crate::support::eventually;
use crate::support::ldap::{delete, rename, replace};
use crate::support::site::Store;
use crate::support::slapd::{PEOPLE, Slapd, user_dn};

on_each_store!(a_trickle_is_held_and_approval_covers_only_those_who_were_shown, "needs slapd and Prosody");
async fn a_trickle_is_held_and_approval_covers_only_those_who_were_shown(store: Store) {
    let slapd = Slapd::start().await;
    let settings = json!({"directories": [slapd.directory(json!({}))], "sync": {"guard": {"count": 2, "percent": 10}}});
    let mut office = Office::on(store, settings, BY_HAND).await;
    let mut sessions = Vec::new();
    for number in 0..7 {
        slapd.add_user(&format!("u{number}"), "");
        sessions.push(office.log_in(&format!("u{number}")).await);
    }
    let leave = |number: usize| slapd.apply(&delete(&user_dn(&format!("u{number}"))));

    for number in 0..2 {
        leave(number);
        assert_eq!(run(&office.site).await, [format!("shut_out u{number}")]);
    }
    leave(2);
    slapd.disable("u3");
    assert_eq!(held(&sync(&office.site, "run --dry-run").await), ["shut_out u2", "shut_out u3"]);
    let result = sync(&office.site, "run").await;
    assert_eq!((changes(&result), held(&result)), (vec![], vec!["shut_out u2".to_owned(), "shut_out u3".to_owned()]));
    assert!(sessions[2].is_open().await);

    // One is back, and an operator suspends another.
    slapd.apply(&replace(&user_dn("u3"), "pwdAccountLockedTime", "20000101000000Z"));
    office.account("suspend", "u6").await;
    sessions.pop().unwrap().closed().await;
    office.restart_with(json!({"sync": {"interval": "200ms"}})).await;
    assert_eq!(held(&sync(&office.site, "run").await), ["shut_out u2"]);

    leave(4);
    let http = office.server().http();
    eventually("the second hold", async || (http.metric("chatauth_sync_held").await == 2).then_some(())).await;
    let result = sync(&office.site, "approve").await;
    assert_eq!(held(&result), ["shut_out u4"]);
    assert_eq!(audited(office.server(), "sync.approve"), ["u2 ok the directory no longer has the user"]);
    assert_eq!([sessions[2].is_open().await, sessions[4].is_open().await], [false, true]);

    assert_eq!(held(&sync(&office.site, "approve").await), NOTHING);
    for (number, session) in sessions.iter_mut().enumerate() {
        assert_eq!(session.is_open().await, [3, 5].contains(&number), "u{number}");
    }

    // An approval that comes once too often releases nobody who is held by then.
    leave(5);
    eventually("the third hold", async || (http.metric("chatauth_sync_held").await == 1).then_some(())).await;
    assert_eq!(held(&sync(&office.site, "approve").await), ["shut_out u5"]);
    assert!(sessions[5].is_open().await);

    // What was shown outlasts a restart.
    office.restart_with(json!({})).await;
    assert_eq!(held(&sync(&office.site, "approve").await), NOTHING);
    assert!(!sessions[5].is_open().await);
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn those_who_could_not_be_confirmed_count_against_the_guard() {
    let slapd = Slapd::start().await;
    let settings = json!({"directories": [slapd.directory(json!({}))], "sync": {"guard": {"count": 2}}});
    let office = Office::start(settings, BY_HAND).await;
    for login in ["carol", "dave", "erin"] {
        slapd.add_user(login, "");
        office.log_in(login).await;
    }

    // No login has a colon, so the searches for these two fail.
    slapd.apply(&(rename(&user_dn("dave"), "uid=d:", PEOPLE) + &rename(&user_dn("erin"), "uid=e:", PEOPLE)));
    slapd.apply(&delete(&user_dn("carol")));

    let result = sync(&office.site, "run").await;
    assert_eq!((changes(&result), held(&result)), (vec![], vec!["shut_out carol".to_owned()]));
}
