//! What Tinode and an operator may do to a directory user's account.

use serde_json::{Value, json};

use super::{Chat, templated};
use crate::support::assert_contains;
use crate::support::ldap::{delete, line, rename, replace, secret};
use crate::support::slapd::{PEOPLE, POLICY, Slapd, user_dn};
use crate::support::tinode::{outcome, token, uid};

fn may_set_passwords(slapd: &Slapd) -> Value {
    slapd.directory(json!({"allow_password_change": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org"}))
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn by_default_tinode_changes_nothing_of_a_directory_user() {
    let slapd = Slapd::start().await;
    for local_accounts in [false, true] {
        let chat =
            Chat::with(json!({"directories": [slapd.directory(json!({}))], "local_accounts": local_accounts})).await;
        chat.first_login("alice", &uid(1)).await;
        for secret in [":A new password 2", "alice:A new password 2", "other:A new password 2"] {
            assert_eq!(outcome(&chat.tinode.upd(&uid(1), secret).await), "unsupported");
        }
        assert_eq!(outcome(&chat.tinode.del(&uid(1)).await), "unsupported");
        assert_eq!(outcome(&chat.tinode.generate(&uid(1)).await), "unsupported");
        assert_eq!(chat.login("alice").await["rec"]["uid"], uid(1));
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn upd_sets_the_directory_password_when_allowed() {
    let slapd = Slapd::start().await;
    let chat = Chat::on(may_set_passwords(&slapd)).await;
    chat.first_login("alice", &uid(1)).await;
    for (login, password) in [("", "nëw: pass word "), ("ALICE", "second one"), ("alice@example.org", "third one")] {
        assert_eq!(outcome(&chat.tinode.upd(&uid(1), &format!("{login}:{password}")).await), "ok", "{login}");
        assert_eq!(chat.tinode.auth(&format!("alice:{password}")).await["rec"]["uid"], uid(1));
    }
    assert_eq!(chat.outcome("alice").await, "failed");
    for (secret, refusal) in [
        ("bob:fourth one", "unsupported"),
        ("renamed:fourth one", "unsupported"),
        (":", "policy"),
        (":cut\0short here", "policy"),
    ] {
        assert_eq!(outcome(&chat.tinode.upd(&uid(1), secret).await), refusal, "{secret:?}");
    }
    assert_eq!(outcome(&chat.tinode.upd(&uid(9), ":fourth one").await), "not found");
    assert_eq!((chat.outcome_of("alice:third one").await, chat.outcome("bob").await), ("ok".into(), "ok".into()));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn upd_follows_the_entry_and_never_reaches_its_successor() {
    let slapd = Slapd::start().await;
    let chat = Chat::on(may_set_passwords(&slapd)).await;
    chat.first_login("alice", &uid(1)).await;
    slapd.apply(&rename(&user_dn("alice"), "uid=former", PEOPLE));
    slapd.add_user("alice", "");
    assert_eq!(outcome(&chat.tinode.upd(&uid(1), ":for the former").await), "ok");
    assert_eq!(chat.outcome_of("former:for the former").await, "ok");

    slapd.apply(&delete(&user_dn("former")));
    assert_eq!(outcome(&chat.tinode.upd(&uid(1), ":for nobody").await), "denied");
    assert_eq!(chat.outcome("alice").await, "ok");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_password_that_the_directory_refuses_is_policy_and_a_missing_right_is_an_outage() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", &line("pwdPolicySubentry", POLICY));
    let read_only = slapd.directory(json!({"allow_password_change": true}));
    for (directory, password, refusal, reason) in [
        (may_set_passwords(&slapd), "too short", "policy", "quality"),
        (read_only, "long enough for the policy", "internal", "the right to set passwords"),
    ] {
        let chat = Chat::on(directory).await;
        chat.first_login("carol", &uid(1)).await;
        assert_eq!(outcome(&chat.tinode.upd(&uid(1), &format!(":{password}")).await), refusal);
        chat.assert_logged(reason);
        assert!(!chat.server.logs().contains(password));
        assert_eq!(chat.outcome("carol").await, "ok");
    }
    let chat = Chat::on(may_set_passwords(&slapd)).await;
    chat.first_login("carol", &uid(1)).await;
    assert_eq!(outcome(&chat.tinode.upd(&uid(1), ":long enough for the policy").await), "ok");
    assert_eq!(chat.outcome_of("carol:long enough for the policy").await, "ok");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn del_removes_only_the_link_when_allowed() {
    let slapd = Slapd::start().await;
    let chat = Chat::on(slapd.directory(json!({"allow_delete": true, "allow_tokens": true}))).await;
    chat.first_login("alice", &uid(1)).await;
    let token = token(&chat.tinode.generate(&uid(1)).await);
    assert_eq!(outcome(&chat.tinode.del(&uid(1)).await), "ok");
    assert_eq!(outcome(&chat.tinode.del(&uid(1)).await), "not found");
    assert_eq!(chat.outcome_of(&token).await, "failed");
    chat.first_login("alice", &uid(2)).await;

    chat.site.run(&["account", "suspend", "alice"]).await.success();
    assert_eq!(outcome(&chat.tinode.del(&uid(2)).await), "ok");
    assert_eq!(chat.outcome("alice").await, "denied");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn del_always_lets_tinode_delete_a_leaver_and_a_user_that_we_do_not_hold() {
    let slapd = Slapd::start().await;
    let logins = ["deleted", "disabled", "suspended", "stays"];
    let chat = Chat::with(slapd.settings()).await;
    for (number, login) in logins.into_iter().enumerate() {
        slapd.add_user(login, "");
        chat.first_login(login, &uid(number)).await;
    }
    slapd.apply(&delete(&user_dn("deleted")));
    slapd.disable("disabled");
    chat.site.run(&["account", "suspend", "suspended"]).await.success();

    // Tinode keeps its user for `unsupported`, and for no other answer.
    for (number, expected) in ["ok", "ok", "ok", "unsupported", "not found"].into_iter().enumerate() {
        assert_eq!(outcome(&chat.tinode.del(&uid(number)).await), expected, "{number}");
    }

    assert_eq!(chat.site.account("disabled").await["uid"], Value::Null);
    assert_eq!(chat.outcome("suspended").await, "denied");
    assert_eq!(chat.login("stays").await["rec"]["uid"], uid(3));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn del_needs_a_suspension_where_the_directory_cannot_be_asked() {
    for (overrides, is_down) in [(templated(), false), (json!({}), true)] {
        let mut slapd = Slapd::start().await;
        slapd.add_user("leaver", "");
        let chat = Chat::on(slapd.directory(overrides)).await;
        chat.first_login("leaver", &uid(1)).await;
        slapd.apply(&delete(&user_dn("leaver")));
        if is_down {
            slapd.stop();
        }

        assert_eq!(outcome(&chat.tinode.del(&uid(1)).await), "unsupported");
        chat.site.run(&["account", "suspend", "leaver"]).await.success();
        assert_eq!(outcome(&chat.tinode.del(&uid(1)).await), "ok");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_token_works_only_while_the_directory_admits_its_user() {
    let mut slapd = Slapd::start().await;
    let logins = ["stays", "moves", "demoted", "disabled", "deleted", "expelled"];
    let dns = logins.map(user_dn);
    for login in logins {
        slapd.add_user(login, "");
    }
    let admins = slapd.add_group("admins", &[&dns[0], &dns[2]]);
    let users = slapd.add_group("users", &dns.each_ref().map(String::as_str));
    let groups = json!({"allow_tokens": true, "required_groups": [users], "root_groups": [admins]});
    let chat = Chat::on(slapd.directory(groups)).await;
    let mut tokens = Vec::new();
    for (number, login) in logins.into_iter().enumerate() {
        chat.first_login(login, &uid(number)).await;
        tokens.push(token(&chat.tinode.call("gen", json!({"rec": {"uid": uid(number), "authlvl": "root"}})).await));
        assert_eq!(chat.tinode.auth(&tokens[number]).await["rec"]["uid"], uid(number));
    }
    assert_eq!(outcome(&chat.tinode.generate(&uid(99)).await), "unsupported");

    slapd.disable("disabled");
    slapd.apply(&[delete(&dns[4]), rename(&dns[1], "uid=moved", PEOPLE), replace(&admins, "member", &dns[0])].concat());
    let changes = format!("add: member\nmember: {}\n-\ndelete: member\nmember: {}\n", user_dn("moved"), dns[5]);
    slapd.apply(&format!("dn: {users}\nchangetype: modify\n{changes}"));
    // A new process has vouched for nobody yet.
    let chat = chat.restart(json!({})).await;
    slapd.stop();
    assert_eq!(chat.outcome_of(&tokens[0]).await, "internal");
    slapd.restart().await;
    for (token, expected) in tokens.iter().zip(["root", "auth", "auth", "denied", "denied", "denied"]) {
        let reply = chat.tinode.auth(token).await;
        assert_eq!(reply["rec"]["authlvl"].as_str().unwrap_or(outcome(&reply)), expected, "{reply}");
    }
    assert_eq!(outcome(&chat.tinode.generate(&uid(3)).await), "denied");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_operator_suspends_a_directory_user_even_before_the_first_login() {
    let slapd = Slapd::start().await;
    let site = super::site(slapd.settings());
    site.run(&["account", "suspend", "Alice@example.org"]).await.success();
    assert_contains(site.run(&["account", "suspend", "nobody"]).await.failure(), "no such account");
    let chat = Chat::at(site).await;
    assert_eq!(chat.outcome_of("alice:wrong").await, "failed");
    assert_eq!(chat.outcome("alice").await, "denied");
    slapd.apply(&rename(&user_dn("alice"), "uid=alicia", PEOPLE));
    assert_eq!(chat.outcome("alicia").await, "denied");
    chat.site.run(&["account", "resume", "alicia"]).await.success();
    chat.first_login("alicia", &uid(1)).await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_operator_shows_unlinks_and_deletes_a_directory_users_account() {
    let mut slapd = Slapd::start().await;
    let chat = Chat::with(slapd.settings()).await;
    chat.first_login("alice", &uid(1)).await;
    let account = chat.site.account("alice").await;
    for (key, value) in [("source", "corp"), ("dn", &user_dn("alice")), ("uid", &uid(1)), ("name", "Alice Adams")] {
        assert_eq!(account[key], value);
    }
    assert_eq!(chat.site.account(&format!("entry:{}", account["entry_id"].as_str().unwrap())).await, account);
    for command in [&["account", "passwd", "alice"][..], &["account", "rename", "alice", "other"]] {
        let refusal = chat.site.run_with_stdin(command, "A new password 2\n").await.failure();
        assert!(refusal.contains("make the change there"), "{refusal}");
    }
    assert_contains(chat.site.run(&["account", "level", "alice", "root"]).await.failure(), "root_groups");
    for (number, command) in [(2, "unlink"), (3, "delete")] {
        chat.site.run(&["account", command, "alice"]).await.success();
        chat.first_login("alice", &uid(number)).await;
    }

    slapd.stop();
    chat.site.run(&["account", "suspend", "alice"]).await.success();
    assert_contains(chat.site.run(&["account", "suspend", "bob"]).await.failure(), "cannot connect");
    slapd.restart().await;
    assert_eq!(chat.outcome("alice").await, "denied");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn account_passwd_sets_the_directory_password_when_allowed() {
    let slapd = Slapd::start().await;
    let chat = Chat::on(may_set_passwords(&slapd)).await;
    chat.site.run_with_stdin(&["account", "passwd", "bob"], "set by an operator\n").await.success();
    assert_eq!(chat.outcome_of("bob:set by an operator").await, "ok");
    assert_eq!(chat.outcome_of(&secret("bob")).await, "failed");
}
