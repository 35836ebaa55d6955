//! Mass changes wait for an operator.

use serde_json::json;

use super::{BY_HAND, NOTHING, Office, audited, changes, held, run, sync};
use crate::support::eventually;
use crate::support::ldap::{delete, replace};
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};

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
}
