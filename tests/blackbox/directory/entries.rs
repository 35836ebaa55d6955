//! An account follows its entry, not its name.

use futures_util::future::join_all;
use serde_json::json;

use super::{Chat, tags, templated};
use crate::support::ldap::{PASSWORD, delete, rename, replace, secret};
use crate::support::slapd::{PEOPLE, Slapd, person, user_dn};
use crate::support::tinode::{outcome, uid};

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_renamed_or_moved_user_keeps_the_account() {
    let slapd = Slapd::start().await;
    let branch = format!("ou=branch,{PEOPLE}");
    slapd.apply(&format!("dn: {branch}\nobjectClass: organizationalUnit\n"));
    let chat = Chat::with(slapd.settings()).await;
    chat.first_login("bob", &uid(1)).await;

    let mut dn = user_dn("bob");
    for (login, parent) in [("robert", PEOPLE), ("robert", &branch), ("bert", PEOPLE), ("bob", &branch)] {
        slapd.apply(&rename(&dn, &format!("uid={login}"), parent));
        dn = format!("uid={login},{parent}");
        let reply = chat.login(login).await;
        assert_eq!(reply["rec"]["uid"], uid(1), "{dn}");
        assert_eq!(tags(&reply), [format!("basic:{login}")]);
        assert_eq!(chat.site.account(&format!("uid:{}", uid(1))).await["dn"], dn);
    }
    assert_eq!(chat.outcome("robert").await, "failed");
    assert_eq!(chat.site.accounts().await.len(), 1);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_recycled_login_does_not_inherit_the_old_account() {
    for way in [json!({}), templated()] {
        let slapd = Slapd::start().await;
        let chat = Chat::on(slapd.directory(way.clone())).await;
        let leavings = [delete(&user_dn("alice")), rename(&user_dn("bob"), "uid=former", PEOPLE)];
        for (number, (login, leaving)) in ["alice", "bob"].into_iter().zip(leavings).enumerate() {
            chat.first_login(login, &uid(number)).await;
            slapd.apply(&leaving);
            assert_eq!(chat.outcome(login).await, "failed", "{way}");

            slapd.add_user(login, "");
            assert_eq!(outcome(&chat.tinode.link(&uid(number), &secret(login)).await), "duplicate value", "{way}");
            chat.first_login(login, &uid(10 + number)).await;
            assert_eq!(chat.login(login).await["rec"]["uid"], uid(10 + number), "{way}");
        }
        assert_eq!(chat.login("former").await["rec"]["uid"], uid(1), "{way}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn two_users_who_swap_logins_keep_their_own_accounts() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(slapd.settings()).await;
    chat.first_login("alice", &uid(1)).await;
    chat.first_login("bob", &uid(2)).await;
    for (from, to) in [("alice", "spare"), ("bob", "alice"), ("spare", "bob")] {
        slapd.apply(&rename(&user_dn(from), &format!("uid={to}"), PEOPLE));
    }
    for (login, number) in [("alice", 2), ("bob", 1), ("alice", 2)] {
        assert_eq!(chat.login(login).await["rec"]["uid"], uid(number));
    }
    assert!(chat.site.accounts().await.iter().all(|account| account["displaced"] == false));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_link_outlasts_a_restart_and_a_new_name_for_the_directory() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(slapd.settings()).await;
    chat.first_login("alice", &uid(1)).await;
    let chat = chat.restart(json!({"directories": [slapd.directory(json!({"name": "head-office"}))]})).await;
    assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1));
    assert_eq!(chat.site.account("alice").await["source"], "head-office");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn link_needs_the_password_and_of_racing_links_one_wins() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(slapd.settings()).await;
    assert_eq!(outcome(&chat.tinode.link(&uid(99), "alice:wrong").await), "failed");

    let replies = join_all((0..12).map(async |number| chat.tinode.link(&uid(number), &secret("alice")).await)).await;
    let winners: Vec<_> = (0..12).filter(|&number| outcome(&replies[number]) == "ok").collect();
    assert_eq!(winners.len(), 1, "{replies:?}");
    assert_eq!(replies.iter().filter(|reply| outcome(reply) == "duplicate value").count(), 11, "{replies:?}");
    let won = uid(winners[0]);
    assert_eq!(chat.login("alice").await["rec"]["uid"], won);
    assert_eq!(outcome(&chat.tinode.link(&won, &secret("alice")).await), "ok");
    assert_eq!(outcome(&chat.tinode.link(&won, &secret("bob")).await), "duplicate value");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_entry_without_its_id_is_an_outage_and_never_a_shared_account() {
    let slapd = Slapd::start().await;
    slapd.apply(&format!("{}employeeNumber: 7\n", person(&user_dn("carol"), "carol", PASSWORD)));
    let chat = Chat::on(slapd.directory(json!({"attributes": {"id": "employeeNumber"}}))).await;
    chat.first_login("carol", &uid(1)).await;
    assert_eq!(chat.outcome("alice").await, "internal");
    chat.assert_logged("attributes.id");

    slapd.apply(&replace(&user_dn("alice"), "employeeNumber", "8"));
    chat.first_login("alice", &uid(2)).await;
    assert_eq!(chat.site.account("alice").await["entry_id"], "corp/8");
}
