//! The `active_directory` preset, against Samba.

use serde_json::{Value, json};

use super::doctor::{assert_fails, doctor};
use super::listing::{first, list, open};
use super::{Chat, anonymous, site, tags};
use crate::support::ldap::{PASSWORD, delete, line, overlay, rename, replace};
use crate::support::samba::{ADMINISTRATOR, DOMAIN, Samba};
use crate::support::tinode::{outcome, token, uid};

fn staff(name: &str) -> String {
    format!("CN={name},OU=Staff,{DOMAIN}")
}

fn team(name: &str) -> String {
    format!("CN={name},OU=Teams,{DOMAIN}")
}

fn templated(template: &str, base: &str) -> Value {
    json!({"bind_dn": null, "bind_password": null, "user_dn_template": template, "base_dn": base})
}

fn add_user(samba: &Samba, name: &str, login: &str) {
    let password: Vec<u8> = format!("\"{PASSWORD}\"").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let account = format!("sAMAccountName: {login}\nuserAccountControl: 512\n{}", line("unicodePwd", password));
    samba.apply(&format!("dn: {}\nobjectClass: user\n{account}", staff(name)));
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn every_form_of_a_windows_login_is_one_account() {
    let samba = Samba::shared();
    for overrides in [json!({}), json!({"urls": [samba.url("ldap")], "start_tls": true})] {
        let chat = Chat::on(samba.directory(overrides)).await;
        let reply = chat.first_login(r"WORKS\alice", &uid(1)).await;
        let photo = json!({"type": "jpeg", "data": "/9j/cGhvdG//2Q=="});
        assert_eq!(reply["newacc"]["public"], json!({"fn": "Alice Adams", "photo": photo}));
        assert_eq!(tags(&reply), ["basic:alice", "email:alice@mail.example.org", "tel:+15550100"]);
        for login in [
            "alice",
            " ALICE ",
            r"works\Alice",
            r"corp.example.org\alice",
            "alice@corp.example.org",
            "A.Adams@example.org",
            "alice@mail.example.org",
        ] {
            assert_eq!(chat.login(login).await["rec"]["uid"], uid(1), "{login}");
        }
        for login in [r"OTHER\alice", "alice@other.org", "al*", "*", "DC1$", "Inner", "nobody"] {
            assert_eq!(chat.outcome(login).await, "failed", "{login}");
        }
        for secret in ["alice:", "alice:wrong"] {
            assert_eq!(chat.outcome_of(secret).await, "failed");
        }
    }
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn references_from_the_domain_root_are_skipped() {
    let samba = Samba::shared();
    let answer = samba.search("(sAMAccountName=bob)", "cn");
    assert!(answer.contains("# ref"), "the server sent no reference: {answer}");
    let chat = Chat::on(samba.directory(json!({}))).await;
    assert_eq!(chat.outcome("bob").await, "ok");
    // The references name a host that does not exist, so following one would be an outage.
    assert_eq!(chat.outcome("nobody").await, "failed");
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn nested_primary_and_distribution_groups_count() {
    let samba = Samba::shared();
    let contractors = samba.search("(cn=Contractors)", "primaryGroupToken");
    let rid = contractors.lines().find_map(|line| line.strip_prefix("primaryGroupToken: ")).unwrap();
    samba.apply(&replace(&staff("primary"), "primaryGroupID", rid));
    assert!(!samba.search("(cn=primary)", "memberOf").contains("Contractors"));
    for (group, member) in [
        (team("Inner"), "alice"),
        (team("Outer"), "alice"),
        ("cn=MIDDLE, ou=teams, dc=corp, dc=example, dc=org".to_owned(), "alice"),
        (team("List"), "alice"),
        (team("All Lists (*)"), "alice"),
        (team("Contractors"), "primary"),
        (team("Above Contractors"), "primary"),
    ] {
        let groups = json!({"required_groups": [team("Missing"), group], "root_groups": [group]});
        let chat = Chat::on(samba.directory(groups)).await;
        assert_eq!(chat.login(member).await["rec"]["authlvl"], "root", "{group}");
        assert_eq!(chat.outcome("bob").await, "denied", "{group}");
    }
    let groups = json!({
        "base_dn": format!("OU=Staff,{DOMAIN}"),
        "required_groups": [format!("CN=Domain Users,CN=Users,{DOMAIN}")], "root_groups": [team("Outer")],
    });
    assert_eq!(Chat::on(samba.directory(groups)).await.login("bob").await["rec"]["authlvl"], "auth");
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_guid_is_shown_as_ad_shows_it_and_outlasts_a_rename_whatever_its_bytes() {
    let samba = Samba::shared();
    let chat = Chat::on(samba.directory(json!({"allow_tokens": true}))).await;
    let users =
        [("textual", "33323130-3534-3736-3839-616263646566"), ("binary", "292800ff-5c2a-80c3-fe01-020304050607")];
    for (number, (login, guid)) in users.into_iter().enumerate() {
        chat.first_login(login, &uid(number)).await;
        assert_eq!(chat.site.account(login).await["entry_id"], guid);

        let renamed = format!("{login}2");
        samba.apply(&replace(&staff(login), "sAMAccountName", &renamed));
        samba.apply(&rename(&staff(login), &format!("CN={renamed}"), &format!("CN=Users,{DOMAIN}")));
        // Only the GUID can find the entry now.
        assert_eq!(outcome(&chat.tinode.generate(&uid(number)).await), "ok", "{login}");
        assert_eq!(chat.login(&renamed).await["rec"]["uid"], uid(number));
    }
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_recycled_login_and_dn_do_not_inherit_the_old_account() {
    let samba = Samba::shared();
    let chat = Chat::on(samba.directory(json!({}))).await;
    for number in 0..2 {
        add_user(samba, "Nováková\\, Žofie", "Žofie");
        chat.first_login("žofie", &uid(number)).await;
        samba.apply(&delete(&staff("Nováková\\, Žofie")));
    }
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn each_bind_diagnostic_has_its_answer_and_its_reason_is_logged() {
    let chat = Chat::on(Samba::shared().directory(json!({}))).await;
    assert_eq!(chat.outcome_of("locked:wrong").await, "failed");
    // The second wrong bind locks this account, so the first guess was one bind.
    assert_eq!(chat.outcome("locked").await, "ok");
    for _ in 0..2 {
        assert_eq!(chat.outcome_of("locked:wrong").await, "failed");
    }
    for (login, expected, reason) in [
        ("disabled", "denied", "account is disabled"),
        ("stale", "expired", "password has expired"),
        ("ended", "expired", "account has expired"),
        ("newcomer", "expired", "must be changed"),
        ("locked", "failed", "locked the account"),
    ] {
        assert_eq!(chat.outcome(login).await, expected, "{login}");
        assert!(chat.last_login_event().contains(reason), "{}", chat.last_login_event());
        assert_eq!(chat.outcome_of(&format!("{login}:wrong")).await, "failed", "{login}");
    }
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_token_ends_when_its_user_is_disabled() {
    let samba = Samba::shared();
    let chat = Chat::on(samba.directory(json!({"allow_tokens": true}))).await;
    chat.first_login("leaver", &uid(1)).await;
    let token = token(&chat.tinode.generate(&uid(1)).await);
    samba.apply(&replace(&staff("leaver"), "userAccountControl", "514"));
    assert_eq!(chat.restart(json!({})).await.outcome_of(&token).await, "denied");
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn upd_sets_unicode_pwd_and_the_domains_refusal_is_policy() {
    let samba = Samba::shared();
    let chat = Chat::on(samba.directory(json!({"allow_password_change": true}))).await;
    chat.first_login("changer", &uid(1)).await;
    assert_eq!(outcome(&chat.tinode.upd(&uid(1), ":Not allowed 2").await), "internal");
    chat.assert_logged("the right to set passwords");

    let directory = samba.directory(json!({"allow_password_change": true, "bind_dn": ADMINISTRATOR}));
    let chat = chat.restart(json!({"directories": [directory]})).await;
    for weak in [":onlylowercase", ":Ab1-ab"] {
        assert_eq!(outcome(&chat.tinode.upd(&uid(1), weak).await), "policy", "{weak}");
    }
    assert_eq!(chat.outcome("changer").await, "ok");
    let password = "Nëw: \"quoted\" 😀 2";
    assert_eq!(outcome(&chat.tinode.upd(&uid(1), &format!(":{password}")).await), "ok");
    assert_eq!(chat.tinode.auth(&format!("changer:{password}")).await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_misconfigured_domain_is_an_outage_that_the_log_and_doctor_explain() {
    let samba = Samba::shared();
    for (overrides, step, advice) in [
        (json!({"urls": [samba.url("ldap")]}), "service bind", "turn on TLS"),
        (json!({"bind_password": "wrong"}), "service bind", "bind_password"),
        (json!({"bind_dn": "disabled@corp.example.org"}), "service bind", "disabled"),
        (json!({"bind_dn": "newcomer@corp.example.org"}), "service bind", "must be changed"),
        (anonymous(), "search", "set bind_dn"),
        (json!({"base_dn": "DC=other,DC=org"}), "search", "base_dn"),
    ] {
        let chat = Chat::on(samba.directory(overrides)).await;
        assert_eq!(chat.outcome("bob").await, "internal", "{advice}");
        chat.assert_logged(advice);
        assert_fails(&doctor(&chat.site, &[], "").await, step, advice);
    }
    let site_with = |overrides| site(json!({"directories": [samba.directory(overrides)]}));
    assert_fails(&doctor(&site_with(json!({"preset": "openldap"})), &[], "").await, "search", "preset");
    for bind_dn in [r"WORKS\chatauth".to_owned(), staff("chatauth")] {
        let site = site_with(json!({"bind_dn": bind_dn, "required_groups": [team("Outer")]}));
        let report = doctor(&site, &["--login", "alice", "--password"], PASSWORD).await;
        assert_eq!(report["record"]["newacc"]["public"]["fn"], "Alice Adams", "{report:#}");
    }
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_logon_name_serves_as_the_template_and_finds_the_user_who_bound() {
    let samba = Samba::shared();
    for (template, also) in [("{login}@corp.example.org", r"corp\alice"), (r"WORKS\{login}", r"works\alice")] {
        let groups = json!({"required_groups": [team("Outer")]});
        let chat = Chat::on(overlay(samba.directory(templated(template, DOMAIN)), groups)).await;
        assert_eq!(chat.first_login("alice", &uid(1)).await["newacc"]["public"]["fn"], "Alice Adams", "{template}");
        for login in [" ALICE ", "alice@corp.example.org", also] {
            assert_eq!(chat.login(login).await["rec"]["uid"], uid(1), "{template} {login}");
        }
        for (login, expected) in [("bob", "denied"), ("ended", "expired"), ("nobody", "failed"), ("al*", "failed")] {
            assert_eq!(chat.outcome(login).await, expected, "{template} {login}");
        }
        for secret in ["alice:", "alice:wrong"] {
            assert_eq!(chat.outcome_of(secret).await, "failed", "{template}");
        }
        assert_eq!(doctor(&chat.site, &["--login", "alice", "--password"], PASSWORD).await["ok"], true);
    }
    let by_principal = Chat::on(samba.directory(templated("{login}@example.org", DOMAIN))).await;
    assert!(tags(&by_principal.login("a.adams").await).contains(&"basic:alice"));

    // The name is the principal name of someone outside base_dn, and the login of someone inside.
    add_user(samba, "inside", "inside");
    add_user(samba, "outside", "outside");
    samba.apply(&replace(&staff("outside"), "userPrincipalName", "inside@example.org"));
    samba.apply(&rename(&staff("outside"), "CN=outside", &format!("CN=Users,{DOMAIN}")));
    let chat = Chat::on(samba.directory(templated("{login}@example.org", &format!("OU=Staff,{DOMAIN}")))).await;
    assert_eq!(chat.outcome("inside").await, "denied");
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_principal_name_wins_over_anothers_mail() {
    let samba = Samba::shared();
    for (login, attribute) in [("ann", "userPrincipalName"), ("ann-admin", "mail")] {
        add_user(samba, login, login);
        samba.apply(&replace(&staff(login), attribute, "ann.a@example.org"));
    }
    let chat = Chat::on(samba.directory(json!({}))).await;
    assert_eq!(tags(&chat.login("ann.a@example.org").await), ["basic:ann"]);
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn the_global_catalog_is_searched_with_an_empty_base_dn() {
    let samba = Samba::shared();
    let forest = json!({"base_dn": "", "required_groups": [team("Outer")], "allow_tokens": true});
    let catalog = overlay(samba.directory(forest.clone()), json!({"urls": [samba.url("ldaps") + ":3269"]}));
    let chat = Chat::on(catalog.clone()).await;
    chat.first_login("alice", &uid(1)).await;
    for login in ["alice@corp.example.org", r"WORKS\alice", "a.adams@example.org"] {
        assert_eq!(chat.login(login).await["rec"]["uid"], uid(1), "{login}");
    }
    assert_eq!([chat.outcome("bob").await, chat.outcome("nobody").await], ["denied", "failed"]);
    assert_eq!(outcome(&chat.tinode.generate(&uid(1)).await), "ok");
    assert_eq!(doctor(&chat.site, &["--login", "alice"], "").await["ok"], true);
    let listed = list(first(&open(&[catalog])), &[]).await.0;
    assert_eq!([&listed["alice"], &listed["bob"]].map(|user| user.membership.admitted), [true, false]);

    let on_the_usual_port = site(json!({"directories": [samba.directory(forest)]}));
    assert_fails(&doctor(&on_the_usual_port, &[], "").await, "search", "port 3269");
}
