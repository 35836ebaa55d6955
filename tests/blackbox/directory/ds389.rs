//! The presets `389ds` and `freeipa`, against 389 Directory Server.

use std::time::SystemTime;

use serde_json::json;

use super::doctor::doctor;
use super::listing::{first, list, open};
use super::{Chat, tags, templated};
use crate::support::ds389::Ds389;
use crate::support::ldap::{PASSWORD, rename, replace};
use crate::support::slapd::{group_dn, user_dn};
use crate::support::tinode::{outcome, token, uid};

/// As `dsidm user create` makes a user, who is no `person`.
const NS_PERSON: &str = "objectClass: nsPerson\nobjectClass: nsOrgPerson\ndisplayName: Some One\n";
const GUESTS: &str = "ou=guests,dc=example,dc=org";

/// The attribute that is set, its value, and what a login and a token then get.
type Case = (&'static str, &'static str, &'static str, &'static str);

/// A listing must admit those whose tokens work.
async fn assert_states(server: &Ds389, preset: &str, entry: fn(usize) -> String, cases: &[Case]) {
    let directory = server.directory(json!({"preset": preset, "allow_tokens": true}));
    let (chat, mut tokens) = (Chat::on(directory.clone()).await, Vec::new());
    for (number, (attribute, value, ..)) in cases.iter().enumerate() {
        let login = format!("user{number}");
        server.add_user(&login, &entry(number));
        chat.first_login(&login, &uid(number)).await;
        tokens.push(token(&chat.tinode.generate(&uid(number)).await));
        server.apply(&replace(&user_dn(&login), attribute, value));
    }
    let chat = chat.restart(json!({})).await;
    let listed = list(first(&open(&[directory])), &[]).await.0;
    for (number, (attribute, value, by_password, by_token)) in cases.iter().enumerate() {
        let login = format!("user{number}");
        let outcomes = [chat.outcome(&login).await, chat.outcome_of(&tokens[number]).await];
        assert_eq!(outcomes, [*by_password, *by_token], "{attribute} {value}");
        assert_eq!(chat.outcome_of(&format!("{login}:wrong")).await, "failed", "{attribute} {value}");
        let user = &listed[&login];
        assert_eq!(user.person.admit(&user.membership, SystemTime::now().into()).is_ok(), *by_token == "ok");
    }
    chat.assert_none_down();
}

fn turn_on(server: &Ds389, policies: &[&str]) {
    server.apply(&policies.iter().map(|name| replace("cn=config", name, "on")).collect::<String>());
}

#[tokio::test]
#[ignore = "needs 389 Directory Server"]
async fn the_389ds_preset_finds_users_and_nested_groups_and_follows_an_entry_that_moves() {
    let server = Ds389::start().await;
    server.add_user("alice", &format!("{NS_PERSON}mail: alice@mail.example.org\n"));
    server.add_user("bob", "objectClass: inetOrgPerson\nsn: Brown\n");
    let (inner, outer) = (group_dn("inner"), group_dn("outer"));
    server.apply(&format!(
        "dn: {inner}\nobjectClass: groupOfNames\nmember: {}\n\n\
         dn: {outer}\nobjectClass: groupOfUniqueNames\nuniqueMember: {inner}\n",
        user_dn("alice")
    ));
    for way in [json!({}), templated()] {
        let mut directory = server.directory(way.clone());
        directory["required_groups"] = json!([outer]);
        let chat = Chat::on(directory).await;
        assert_eq!([chat.outcome("alice").await, chat.outcome("bob").await], ["ok", "denied"], "{way}");
        assert_eq!(doctor(&chat.site, &["--login", "alice", "--password"], PASSWORD).await["ok"], true);
    }
    let listed = list(first(&open(&[server.directory(json!({"required_groups": [outer]}))])), &[]).await.0;
    assert_eq!(listed.values().map(|user| user.membership.admitted).collect::<Vec<_>>(), [true, false]);

    let guests = server.directory(json!({"name": "guests", "base_dn": GUESTS}));
    let chat = Chat::with(json!({"directories": [server.directory(json!({"allow_tokens": true})), guests]})).await;
    let reply = chat.first_login("Alice@mail.example.org", &uid(1)).await;
    assert_eq!(reply["newacc"]["public"]["fn"], "Some One");
    assert_eq!(tags(&reply), ["basic:alice", "email:alice@mail.example.org"]);
    let token = token(&chat.tinode.generate(&uid(1)).await);
    server.apply(&rename(&user_dn("alice"), "uid=alicia", GUESTS));
    let chat = chat.restart(json!({})).await;
    assert_eq!(chat.tinode.auth(&token).await["rec"]["uid"], uid(1));
    assert_eq!(chat.login("alicia").await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs 389 Directory Server"]
async fn the_389ds_preset_reads_each_of_its_servers_refusals() {
    let server = Ds389::start().await;
    turn_on(&server, &["passwordExp", "passwordLockout"]);
    let cases = [
        ("nsAccountLock", "true", "failed", "denied"),
        ("nsAccountLock", "false", "ok", "ok"),
        ("shadowExpire", "15000", "expired", "expired"),
        ("passwordExpirationTime", "20200101000000Z", "expired", "ok"),
    ];
    assert_states(&server, "389ds", |_| NS_PERSON.to_owned(), &cases).await;

    for login in ["guessed", "changer", "remembered"] {
        server.add_user(login, NS_PERSON);
    }
    let chat = Chat::on(server.directory(json!({"allow_tokens": true, "allow_password_change": true}))).await;
    chat.first_login("guessed", &uid(1)).await;
    for _ in 0..3 {
        assert_eq!(chat.outcome_of("guessed:wrong").await, "failed");
    }
    assert_eq!(chat.outcome("guessed").await, "failed");
    chat.assert_logged("Exceed password retry limit");
    assert_eq!(outcome(&chat.tinode.generate(&uid(1)).await), "ok");

    for (number, login, policy) in [(2, "changer", "passwordMustChange"), (3, "remembered", "passwordHistory")] {
        chat.first_login(login, &uid(number)).await;
        turn_on(&server, &[policy]);
        assert_eq!(outcome(&chat.tinode.upd(&uid(number), ":Chosen by its user 2").await), "ok", "{login}");
        assert_eq!(chat.outcome_of(&format!("{login}:Chosen by its user 2")).await, "ok", "{login}");
        server.apply(&replace(&user_dn(login), "userPassword", "Set by an administrator 3"));
        assert_eq!(chat.outcome_of(&format!("{login}:Set by an administrator 3")).await, "expired", "{login}");
    }
}

/// The server lacks FreeIPA's plug-ins, so it lets every one of these bind but the disabled user.
#[tokio::test]
#[ignore = "needs 389 Directory Server"]
async fn the_freeipa_preset_reads_freeipas_attributes() {
    fn entry(number: usize) -> String {
        format!("objectClass: inetOrgPerson\nsn: Test\nipaUniqueID: 6f1a2b3c-0d4e-11ee-8f00-{number:012}\n")
    }
    let server = Ds389::start().await;
    let cases = [
        ("nsAccountLock", "TRUE", "failed", "denied"),
        ("krbPasswordExpiration", "20200101000000Z", "expired", "ok"),
        ("krbPasswordExpiration", "29990101000000Z", "ok", "ok"),
        ("krbPrincipalExpiration", "20200101000000Z", "expired", "expired"),
        ("krbPrincipalExpiration", "29990101000000Z", "ok", "ok"),
        ("shadowExpire", "15000", "expired", "expired"),
    ];
    assert_states(&server, "freeipa", entry, &cases).await;

    server.add_user("carol", &(entry(77) + "krbPrincipalName: carol@IPA.TEST\n"));
    server.add_user("other", &(entry(78) + "mail: carol@IPA.TEST\n"));
    let chat = Chat::on(server.directory(json!({"preset": "freeipa"}))).await;
    assert_eq!(tags(&chat.first_login("carol@IPA.TEST", &uid(1)).await), ["basic:carol"]);
    assert_eq!(chat.site.account("carol").await["entry_id"], "6f1a2b3c-0d4e-11ee-8f00-000000000077");
}
