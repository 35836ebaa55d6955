//! Several directories, and local accounts beside them.

use serde_json::{Value, json};

use super::Chat;
use crate::support::assert_contains;
use crate::support::ldap::{delete, secret};
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::{outcome, uid};

/// Only `bob` is in both. `alice` is in the first, and `carol` in the second.
async fn two_directories() -> (Slapd, Slapd, Value) {
    let (corp, branch) = (Slapd::start().await, Slapd::start().await);
    branch.apply(&delete(&user_dn("alice")));
    branch.add_user("carol", "");
    let directories = [corp.directory(json!({})), branch.directory(json!({"name": "branch"}))];
    (corp, branch, json!({"directories": directories}))
}

fn with_local_accounts(slapd: &Slapd) -> Value {
    json!({"directories": [slapd.directory(json!({}))], "local_accounts": true})
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_password_goes_only_to_the_directory_that_holds_the_login() {
    let (corp, branch, settings) = two_directories().await;
    let chat = Chat::with(settings).await;
    for (number, (login, source, other)) in
        [("alice", "corp", &branch), ("carol", "branch", &corp)].into_iter().enumerate()
    {
        let (_, traffic) = other.during(chat.first_login(login, &uid(number))).await;
        assert_eq!(traffic.user_binds(), [""; 0]);
        assert_eq!(chat.login(login).await["rec"]["uid"], uid(number));
        assert_eq!(chat.site.account(login).await["source"], source);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_in_two_directories_is_refused_and_the_log_says_why() {
    let (corp, branch, settings) = two_directories().await;
    corp.add_user("dave", "mail: desk@mail.example.org\n");
    branch.add_user("erin", "mail: desk@mail.example.org\n");
    corp.add_user("frank", "mail: frank@corp.example.net\n");
    branch.add_user("frank", "");
    let chat = Chat::with(settings).await;
    for login in ["bob", "BOB@example.org", "desk@mail.example.org", "frank@corp.example.net"] {
        assert_eq!(chat.outcome(login).await, "failed", "{login}");
        let event = chat.last_login_event();
        assert!(event.contains("in directory corp") && event.contains("in directory branch"), "{event}");
    }
    assert_eq!((corp.traffic().user_binds().len(), branch.traffic().user_binds().len()), (0, 0));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn while_one_directory_is_down_the_linked_users_of_the_other_log_in() {
    let (corp, mut branch, settings) = two_directories().await;
    corp.add_user("newcomer", "");
    let chat = Chat::with(settings).await;
    chat.first_login("alice", &uid(1)).await;
    chat.first_login("carol", &uid(2)).await;
    branch.stop();
    for login in ["alice", "alice", "alice.adams@mail.example.org"] {
        assert_eq!(chat.login(login).await["rec"]["uid"], uid(1), "{login}");
    }
    // Any of these might be in the directory that is down.
    for login in ["carol", "bob", "newcomer", "nobody"] {
        assert_eq!(chat.outcome(login).await, "internal", "{login}");
    }
    branch.restart().await;
    assert_eq!(chat.login("carol").await["rec"]["uid"], uid(2));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn with_a_directory_local_accounts_are_off_by_default() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(json!({})).await;
    chat.tinode.sign_up(&uid(1), "local:password").await;
    let chat = chat.restart(slapd.settings()).await;
    assert_eq!(chat.outcome_of("local:password").await, "failed");
    assert_eq!(outcome(&chat.tinode.add(&uid(2), "other:password").await), "unsupported");
    assert_eq!(outcome(&chat.tinode.checkunique("other:password").await), "unsupported");
    let refusal = chat.site.run_with_stdin(&["account", "add", "other"], "password\n").await.failure();
    assert!(refusal.contains("local_accounts"), "{refusal}");

    let chat = chat.restart(json!({"local_accounts": true})).await;
    assert_eq!(chat.tinode.auth("local:password").await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_local_account_cannot_take_a_directorys_login() {
    let mut slapd = Slapd::start().await;
    slapd.add_user("Žofie", "");
    slapd.add_user("carol", "uid: caro\n");
    let chat = Chat::with(with_local_accounts(&slapd)).await;
    chat.tinode.sign_up(&uid(1), "local:password").await;
    for login in ["alice", "ALICE", "ａｌｉｃｅ", "žofie", "caro"] {
        let secret = format!("{login}:password");
        assert_eq!(outcome(&chat.tinode.checkunique(&secret).await), "duplicate value", "{login}");
        assert_eq!(outcome(&chat.tinode.add(&uid(2), &secret).await), "duplicate value", "{login}");
        assert_eq!(outcome(&chat.tinode.upd(&uid(1), &secret).await), "duplicate value", "{login}");
    }
    for command in [&["account", "add", "bob"][..], &["account", "rename", "local", "bob"]] {
        assert_contains(chat.site.run_with_stdin(command, "password\n").await.failure(), "another account");
    }
    assert_eq!(chat.outcome_of("local:wrong").await, "failed");
    assert_eq!(slapd.traffic().user_binds(), [""; 0]);

    slapd.stop();
    assert_eq!(outcome(&chat.tinode.add(&uid(2), "alice:password").await), "internal");
    assert_eq!(outcome(&chat.tinode.upd(&uid(1), "alice:password").await), "internal");
    assert_eq!(chat.tinode.auth("local:password").await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_local_account_does_not_shadow_a_login_that_the_directory_gains() {
    let mut slapd = Slapd::start().await;
    let chat = Chat::with(with_local_accounts(&slapd)).await;
    chat.tinode.sign_up(&uid(1), "carol:local password").await;
    slapd.add_user("carol", "");
    assert_eq!(chat.outcome_of("carol:local password").await, "failed");
    chat.first_login("carol", &uid(2)).await;
    assert_eq!(chat.login("carol").await["rec"]["uid"], uid(2));

    slapd.stop();
    assert_eq!(chat.outcome_of("carol:local password").await, "internal");
    slapd.restart().await;

    let displaced = format!("uid:{}", uid(1));
    assert_eq!(chat.site.account(&displaced).await["displaced"], true);
    chat.site.run(&["account", "rename", &displaced, "carol2"]).await.success();
    assert_eq!(chat.tinode.auth("carol2:local password").await["rec"]["uid"], uid(1));
    assert_eq!(chat.tinode.auth(&secret("carol")).await["rec"]["uid"], uid(2));
}
