//! Shutting out and letting in, and profiles.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::Chat;
use crate::support::ldap::{delete, line, replace, secret};
use crate::support::postgres::Database;
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::sunbird::{Sunbird, public_settings};
use crate::support::tinode::outcome;
use crate::support::tinode_client::Reply;
use crate::support::{assert_contains, eventually};
use crate::sync::{NOTHING, OFTEN, assert_problem, problems, run, sync};
use crate::tinode::both::sign_in;

/// Tinode closes a user's sessions a moment before it stores their suspension.
async fn token_answers(chat: &Chat, earlier: &Reply, code: u64) {
    eventually("the token's answer", async || (chat.client.reconnect(earlier).await.code() == code).then_some(()))
        .await;
}

on_each_store!(a_leavers_session_and_token_end_over_wss_and_work_again_after_a_return, "needs Tinode and slapd");
async fn a_leavers_session_and_token_end_over_wss_and_work_again_after_a_return(store: Store) {
    let (slapd, mut tinode) = (Slapd::start().await, RealTinode::new());
    tinode.serve_tls();
    let group = slapd.add_group("chat", &[&user_dn("alice"), &user_dn("bob")]);
    let directory = slapd.directory(json!({"required_groups": [group], "root_groups": [group]}));
    let chat = Chat::synced(store, tinode, json!({"directories": [directory], "sync": {"interval": OFTEN}})).await;
    let (alice, mut bob) = (chat.session_of("alice").await, chat.session_of("bob").await);
    let earlier = chat.client.login(&secret("alice")).await;
    let change =
        |verb| slapd.apply(&format!("dn: {group}\nchangetype: modify\n{verb}: member\nmember: {}\n", user_dn("alice")));

    change("delete");
    alice.evicted().await;
    token_answers(&chat, &earlier, 403).await;
    assert_eq!(bob.attach("me").await.code(), 200);

    change("add");
    run(&chat.site).await;
    assert_eq!(chat.client.reconnect(&earlier).await.user(), earlier.user());
    assert_contains(chat.site.run(&["doctor"]).await.success(), "own user is root there");
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn an_operators_command_reaches_tinode_and_a_chat_admins_suspension_stays() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let (mut root, mut users) = (chat.root().await, Vec::new());
    for (command, login) in [("suspend", "alice"), ("unlink", "bob"), ("delete", "carol")] {
        users.push(chat.client.sign_up(&format!("{login}:password")).await);
        let session = chat.client.session(&format!("{login}:password")).await;
        chat.account(&[command, login]).await;
        session.evicted().await;
        token_answers(&chat, users.last().unwrap(), 403).await;
    }
    run(&chat.site).await;
    root.set_status(users[0].user(), "ok").await;
    assert_eq!(run(&chat.site).await, ["shut_out alice"]);

    let dave = chat.client.sign_up("dave:password").await;
    root.set_status(dave.user(), "susp").await;
    chat.account(&["suspend", "dave"]).await;
    run(&chat.site).await;
    chat.account(&["resume", "dave"]).await;
    chat.account(&["resume", "alice"]).await;
    chat.account(&["link", "bob", &users[1].user()[3..]]).await;
    assert_eq!(run(&chat.site).await, ["let_in alice", "let_in bob"]);
    for (user, code) in users.iter().chain([&dave]).zip([200, 200, 403, 403]) {
        assert_eq!(chat.client.reconnect(user).await.code(), code);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_bot_is_in_only_while_its_owner_is() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), public_settings(json!({}))).await;
    chat.site.add_account("alice", "password").await;
    let token = sign_in(&chat.server, "alice", "password").await;
    let bot = Sunbird::of(&chat.server).await.post("registerBot", Some(&token), json!({})).await.token();
    let (earlier, session) = (chat.client.login(&bot).await, chat.client.session(&bot).await);

    chat.account(&["suspend", "alice"]).await;
    session.evicted().await;
    token_answers(&chat, &earlier, 403).await;
    for (command, code) in [("resume", 200), ("delete", 403)] {
        chat.account(&[command, "alice"]).await;
        token_answers(&chat, &earlier, code).await;
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn blanks_after_the_api_key_do_no_harm() {
    let tinode = RealTinode::new();
    let key = format!("{} \n ", tinode.settings()["api_key"].as_str().unwrap());
    let chat = Chat::synced(Store::Embedded, tinode, json!({"sync": {"tinode": {"api_key": key}}})).await;
    assert_eq!(sync(&chat.site, "status").await["targets"], json!({"tinode": true}));
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn our_own_root_user_opens_to_nobody_else() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let own = chat.site.account("chatauth#sync").await;
    assert_eq!(
        (&own["source"], &own["level"], &own["password_scheme"]),
        (&json!("sync"), &json!("root"), &Value::Null)
    );
    assert_eq!(chat.tinode.database.sql("SELECT count(*) FROM users WHERE lastseen IS NOT NULL"), "1");

    let log = chat.tinode.log();
    let logged = log.split_once(r#""secret":""#).unwrap().1.split_once('"').unwrap().0;
    assert_eq!(chat.client.login(&String::from_utf8(STANDARD.decode(logged).unwrap()).unwrap()).await.code(), 401);
    assert_eq!(chat.client.sign_up("chatauth#sync:password").await.code(), 422);
    for _ in 0..6 {
        assert_ne!(chat.client.login("chatauth#sync:password").await.code(), 200);
    }
    assert_ne!(outcome(&chat.server.tinode().upd(own["uid"].as_str().unwrap(), ":password").await), "ok");
    chat.site.run(&["account", "suspend", "chatauth#sync"]).await.failure();
    assert_contains(chat.site.run(&["account", "delete", "chatauth#sync"]).await.failure(), "owns sync's rooms");

    let chat = chat.crashed(json!({})).await;
    assert_eq!(run(&chat.site).await, NOTHING);
    assert_eq!(chat.tinode.user_count(), 1);
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn a_name_and_a_photo_follow_the_directory_and_are_sent_only_on_change() {
    let slapd = Slapd::start().await;
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), slapd.settings()).await;
    let (mut alice, dn) = (chat.session_of("alice").await, user_dn("alice"));
    assert_eq!(run(&chat.site).await, NOTHING);
    alice.attach("me").await;
    alice
        .request("set", json!({"topic": "me", "desc": {"public": {"note": "mine", "photo": {"ref": "/own.png"}}}}))
        .await;
    assert_eq!(run(&chat.site).await, NOTHING);
    assert!(!chat.tinode.log().contains("obo"));

    let (photo, change) = (b"\xff\xd8\xffphoto\xff\xd9", format!("dn: {dn}\nchangetype: modify\nreplace: jpegPhoto\n"));
    slapd.apply(&format!("{}{change}{}", replace(&dn, "displayName", "Alice \"Ž\""), line("jpegPhoto", photo)));
    assert_eq!(run(&chat.site).await, ["profile alice"; 2]);
    let card = json!({"fn": "Alice \"Ž\"", "note": "mine", "photo": {"type": "jpeg", "data": STANDARD.encode(photo)}});
    assert_eq!(alice.get("me", "desc").await["public"], card);
    assert_eq!(run(&chat.site).await, NOTHING);

    slapd.apply(&change);
    assert_eq!(run(&chat.site).await, ["profile alice"]);
    assert_eq!(alice.get("me", "desc").await["public"], json!({"fn": "Alice \"Ž\"", "note": "mine"}));
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn a_former_root_is_reported_until_the_cure_is_applied() {
    let slapd = Slapd::start().await;
    let group = slapd.add_group("admins", &[&user_dn("alice"), &user_dn("bob")]);
    let directory = slapd.directory(json!({"root_groups": [group]}));
    let mut chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({"directories": [directory]})).await;
    let earlier = chat.client.login(&secret("alice")).await;
    run(&chat.site).await;

    slapd.apply(&replace(&group, "member", &user_dn("bob")));
    assert_eq!(chat.client.login(&secret("alice")).await.param("authlvl"), "auth");
    assert_problem(&sync(&chat.site, "run").await, "alice this user is root no longer");
    assert_eq!(chat.client.reconnect(&earlier).await.param("authlvl"), "root");

    chat.reconfigure_tinode(json!({"auth_config": {"token": {"serial_num": 2}}})).await;
    run(&chat.site).await;
    assert_eq!(problems(&sync(&chat.site, "run").await), "");
    assert_eq!(chat.client.reconnect(&earlier).await.code(), 401);
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn kills_in_the_middle_of_runs_leave_the_right_people_in_and_out() {
    let mut slapd = Slapd::start().await;
    let settings =
        json!({"directories": [slapd.directory(json!({}))], "sync": {"interval": "20ms", "guard": {"count": 100}}});
    let mut chat = Chat::synced(Store::Embedded, RealTinode::new(), settings).await;
    let (seed, mut tokens) = (fastrand::u64(..), Vec::new());
    let mut random = fastrand::Rng::with_seed(seed);
    for number in 0..40 {
        slapd.add_user(&format!("u{number}"), "");
        tokens.push(chat.client.login(&secret(&format!("u{number}"))).await);
    }

    // In each round four leave for good, and four are disabled, to come back in the next.
    for round in 0..6 {
        let dn = |offset: usize| user_dn(&format!("u{}", round * 4 + offset));
        slapd.apply(&(0..4).map(|offset| delete(&dn(offset))).collect::<String>());
        for login in (24..28).map(|number| format!("u{number}")) {
            if round % 2 == 0 {
                slapd.disable(&login);
            } else {
                slapd.apply(&replace(&user_dn(&login), "pwdAccountLockedTime", "20000101000000Z"));
            }
        }
        tokio::time::sleep(std::time::Duration::from_millis(random.u64(..150))).await;
        match round % 3 {
            0 => chat = chat.crashed(json!({})).await,
            1 => slapd.restart().await,
            _ => chat.tinode.start().await,
        }
    }

    eventually("a good run", async || (sync(&chat.site, "run").await["good"] == true).then_some(())).await;
    for (number, token) in tokens.iter().enumerate() {
        assert_eq!(
            chat.client.reconnect(token).await.code(),
            if number < 24 { 403 } else { 200 },
            "u{number}, seed {seed}"
        );
    }
    let never_touched = chat.tinode.database.sql("SELECT count(*) FROM users WHERE stateat IS NULL");
    assert!(never_touched.parse::<usize>().unwrap() >= 13, "{never_touched}, seed {seed}");
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_move_to_another_store_keeps_our_own_user_and_whom_we_shut_out() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let alice = chat.client.sign_up("alice:password").await;
    chat.account(&["suspend", "alice"]).await;
    run(&chat.site).await;
    chat.site.run(&["export", "backup.jsonl"]).await.success();

    // The new store has met Tinode before the import.
    let chat = chat.crashed(Database::new().settings()).await;
    run(&chat.site).await;
    chat.site.run(&["import", "backup.jsonl"]).await.success();
    chat.account(&["resume", "alice"]).await;

    assert_eq!(run(&chat.site).await, ["let_in alice"]);
    assert_eq!(chat.client.reconnect(&alice).await.code(), 200);
}
