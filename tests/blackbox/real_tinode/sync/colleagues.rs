//! Users who exist before their first login, and their name tags.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use regex::Regex;
use serde_json::{Value, json};

use super::Chat;
use crate::moving_in::command;
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, delete, replace};
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::slapd::{Options, Slapd, person, user_dn};
use crate::sync::{NOTHING, assert_problem, changes, run, sync};

fn settings(directory: &Value) -> Value {
    json!({"directories": [directory], "tinode": {"name_tags": true}, "sync": {"create_users": true}})
}

on_each_store!(a_new_hire_is_found_before_their_first_login_and_the_secret_opens_nothing, "needs Tinode and slapd");
async fn a_new_hire_is_found_before_their_first_login_and_the_secret_opens_nothing(store: Store) {
    let slapd = Slapd::with(Options { syncprov: true, ..Options::default() }).await;
    let staff = slapd.add_group("staff", &[&user_dn("alice")]);
    let directory = slapd.directory(json!({"required_groups": [staff], "root_groups": [staff]}));
    let chat = Chat::synced(store, RealTinode::new(), settings(&directory)).await;
    assert_eq!(chat.tinode.user_count(), 2);
    let mut alice = chat.session_of("alice").await;

    slapd.add_user("nora", "displayName: Nora van Dijk\n");
    slapd.apply(&format!("dn: {staff}\nchangetype: modify\nadd: member\nmember: {}\n", user_dn("nora")));

    let found = eventually("the new hire", async || alice.find("dijk nora").await.pop()).await;
    assert_eq!(chat.site.account("nora").await["last_seen_at"], Value::Null);
    let log = chat.tinode.log();
    let secrets = Regex::new(r#""secret":"([^"]+)""#).unwrap();
    let secrets =
        secrets.captures_iter(&log).map(|found| String::from_utf8(STANDARD.decode(&found[1]).unwrap()).unwrap());
    let secrets: Vec<String> = secrets.filter(|secret| !secret.contains(':')).collect();
    assert!(secrets.len() >= 3, "{log}");
    for secret in secrets {
        assert_eq!(chat.client.login(&secret).await.code(), 401);
    }
    assert_eq!(chat.session_of("nora").await.user, found);
    run(&chat.site).await;
    assert_eq!((run(&chat.site).await, chat.tinode.user_count()), (Vec::new(), 3));
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn no_user_is_made_for_a_login_that_another_account_has_or_while_tinode_is_down() {
    let slapd = Slapd::start().await;
    let mut all = settings(&slapd.directory(json!({})));
    all["local_accounts"] = true.into();
    let mut chat = Chat::synced(Store::Embedded, RealTinode::new(), all).await;
    chat.site.add_account("carol", PASSWORD).await;
    run(&chat.site).await;
    chat.tinode.stop();
    for login in ["carol", "dave"] {
        slapd.add_user(login, "");
    }
    assert!(changes(&sync(&chat.site, "run --dry-run").await).contains(&"create dave".to_owned()));
    assert_problem(&sync(&chat.site, "run").await, "2 people wait for their user");

    chat.tinode.start().await;

    assert_problem(&sync(&chat.site, "run").await, "carol no user was made: another account has this login");
    assert!(chat.site.account("dave").await["uid"].is_string());
    command(&chat.site, "account rename carol guest").await;
    assert_eq!(sync(&chat.site, "run").await["problems"], json!([]));
    assert_eq!(chat.tinode.user_count(), 6);
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn name_tags_fill_only_the_room_that_a_users_own_tags_leave() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "displayName: Carol King\n");
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), slapd.settings()).await;
    let (mut carol, mut bob) = (chat.session_of("carol").await, chat.session_of("bob").await);
    let mut own: Vec<String> = (0..12).map(|number| format!("hobby:h{number}")).collect();
    own.push("basic:carol".to_owned());
    carol.attach("me").await;
    assert_eq!(carol.request("set", json!({"topic": "me", "tags": own})).await.code(), 200);
    assert_eq!(bob.find("king").await, NOTHING);

    let chat = chat.crashed(json!({"tinode": {"name_tags": true}})).await;
    for (name, words) in [("Carol King", ["carol", "king"]), ("Carol Ann Mary Lee", ["ann", "mary"])] {
        slapd.apply(&replace(&user_dn("carol"), "displayName", name));
        run(&chat.site).await;
        let tags: Vec<String> = serde_json::from_value(carol.get("me", "tags").await).unwrap();
        assert!(own.iter().map(String::as_str).chain(words).all(|tag| tags.iter().any(|it| it == tag)), "{tags:?}");
        assert!(!tags.iter().any(|tag| tag.starts_with("chatauth:")), "{tags:?}");
    }
    assert_eq!((bob.find("king").await, run(&chat.site).await), (Vec::new(), Vec::new()));
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn a_leaver_does_not_wait_for_thousands_of_new_users() {
    let slapd =
        Slapd::with(Options { syncprov: true, bare: true, database: "sizelimit unlimited", ..Options::default() })
            .await;
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), settings(&slapd.directory(json!({})))).await;
    let (alice, bob) = (chat.session_of("alice").await, chat.session_of("bob").await);
    let hires = (0..3000).map(|number| format!("hire{number}")).map(|login| person(&user_dn(&login), &login, PASSWORD));
    slapd.apply(&hires.collect::<Vec<_>>().join("\n"));
    eventually("the first users", async || (chat.tinode.user_count() > 10).then_some(())).await;

    slapd.apply(&delete(&user_dn("alice")));
    command(&chat.site, "account suspend bob").await;

    tokio::join!(alice.evicted(), bob.evicted());
    assert!(chat.tinode.user_count() < 3000);
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn an_entry_with_a_new_id_gets_no_second_user_and_hears_its_room_again_once_adopted() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "mail: carol@example.org\n");
    let mut all = settings(&slapd.directory(json!({})));
    all["sync"]["rooms"] = json!([{"group": slapd.add_group("team", &[&user_dn("carol")]), "name": "Team"}]);
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), all).await;
    run(&chat.site).await;
    let (users, user) = (chat.tinode.user_count(), chat.session_of("carol").await.user);
    slapd.apply(&delete(&user_dn("carol")));
    run(&chat.site).await;

    slapd.add_user("carol", "mail: carol@example.org\n");
    assert_problem(&sync(&chat.site, "run").await, "run chatauth adopt");
    command(&chat.site, "adopt --unmatched suspend").await;
    run(&chat.site).await;

    let mut carol = chat.session_of("carol").await;
    assert_eq!((chat.tinode.user_count(), &carol.user), (users, &user));
    assert_eq!(carol.get("me", "sub").await[0]["acs"]["mode"], "JRWP");
}
