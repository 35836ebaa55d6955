//! What Tinode still sends to a leaver, and what it takes from them.

use reqwest::Method;
use serde_json::{Value, json};

use super::{Chat, make_group, post};
use crate::support::http::Http;
use crate::support::postgres::Database;
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::tinode_client::Session;
use crate::support::{assert_contains, eventually};
use crate::sync::{NOTHING, assert_problem, changes, problems, run, sync};

/// Its push handler writes to the log.
async fn with_pushes(overrides: Value) -> Chat {
    let mut tinode = RealTinode::new();
    tinode.configure(json!({"push": [{"name": "stdout", "config": {"enabled": true}}]}));
    tinode.configure(overrides);
    Chat::synced(Store::Embedded, tinode, json!({})).await
}

impl Chat {
    /// Whether a message that `sender` posts now is pushed to `user`.
    async fn pushes(&self, sender: &mut Session, topic: &str, user: &str) -> bool {
        let text = format!("text-{}", fastrand::u64(..));
        sender.attach(topic).await;
        assert_eq!(post(sender, topic, &text).await, 202);
        let is_push = |line: &&str| line.starts_with("&{map[") && line.contains(&text);
        let push = eventually("the push", async || self.tinode.log().lines().find(is_push).map(str::to_owned)).await;
        push.split_once("]  {").unwrap().0.contains(&user[3..])
    }

    /// Whether the last word to the push service was to send this channel to the reader.
    async fn await_channel_pushes(&self, reader: &str, channel: &str, is_on: bool) {
        let start = format!("&{{{}  {channel} ", &reader[3..]);
        let last = || self.tinode.log().lines().rev().find_map(|line| Some(line.strip_prefix(&start)? == "false}"));
        eventually("the channel's list of readers", async || (last() == Some(is_on)).then_some(())).await;
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_leaver_gets_no_push_and_comes_back_to_what_they_had() {
    let chat = with_pushes(json!({})).await;
    let (mut alice, mut bob, mut carol) =
        (chat.person("alice").await, chat.person("bob").await, chat.person("carol").await);
    let user = alice.user.clone();
    let mut groups = Vec::new();
    for private in [json!(null), json!({"comment": "mine"}), json!("text"), json!({"arch": true})] {
        let topic = make_group("new", &mut bob, &mut [&mut alice]).await;
        alice.request("set", json!({"topic": topic, "desc": {"private": private}})).await;
        groups.push(topic);
    }
    let muted = groups.pop().unwrap();
    assert_eq!(alice.request("set", json!({"topic": muted, "sub": {"mode": "JRWS"}})).await.code(), 200);
    for peer in [&bob.user, &carol.user] {
        assert_eq!(alice.attach(peer).await.code(), 200);
    }
    // Carol deletes their chat, which must not come back to her.
    alice.request("leave", json!({"topic": carol.user})).await;
    alice.request("set", json!({"topic": carol.user, "desc": {"private": {"comment": "hers"}}})).await;
    carol.attach(&user).await;
    assert_eq!(carol.request("leave", json!({"topic": user, "unsub": true})).await.code(), 200);
    assert!(chat.pushes(&mut bob, &groups[0], &user).await && chat.pushes(&mut bob, &user, &user).await);
    let before = chat.subscriptions();

    for _ in 0..2 {
        chat.account(&["suspend", "alice"]).await;
        assert_eq!(run(&chat.site).await, ["shut_out alice"]);
        for group in &groups {
            assert!(!chat.pushes(&mut bob, group, &user).await);
        }
        let asked = chat.tinode.log().matches("obo").count();
        assert_eq!(run(&chat.site).await, NOTHING);
        assert_eq!(chat.tinode.log().matches("obo").count(), asked);

        chat.account(&["resume", "alice"]).await;
        assert_eq!(run(&chat.site).await, ["let_in alice"]);
        assert_eq!(chat.subscriptions(), before);
        assert!(chat.pushes(&mut bob, &groups[0], &user).await && chat.pushes(&mut bob, &user, &user).await);
        assert!(!chat.pushes(&mut bob, &muted, &user).await);
    }

    // A one-to-one chat takes messages again once Tinode has read it anew.
    chat.account(&["suspend", "alice"]).await;
    run(&chat.site).await;
    let mut chat = chat;
    chat.tinode.start().await;
    assert!(!chat.pushes(&mut chat.client.session("bob:password").await, &user, &user).await);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_leaver_is_off_the_push_list_of_each_channel_until_they_return() {
    let chat = with_pushes(json!({})).await;
    let (mut alice, mut bob) = (chat.person("alice").await, chat.person("bob").await);
    let (user, mut channels) = (alice.user.clone(), Vec::new());
    for _ in 0..2 {
        let topic = make_group("nch", &mut bob, &mut []).await.replacen("grp", "chn", 1);
        assert_eq!(
            alice.request("sub", json!({"topic": topic, "set": {"desc": {"private": {"a": 1}}}})).await.code(),
            200
        );
        chat.await_channel_pushes(&user, &topic, true).await;
        channels.push(topic);
    }
    // She has the other one open.
    alice.request("leave", json!({"topic": channels[0]})).await;
    let before = chat.subscriptions();

    for (command, is_on) in [("suspend", false), ("resume", true), ("suspend", false), ("resume", true)] {
        chat.account(&[command, "alice"]).await;
        assert_eq!(problems(&sync(&chat.site, "run").await), "");
        for channel in &channels {
            chat.await_channel_pushes(&user, channel, is_on).await;
        }
        assert_eq!(chat.subscriptions() == before, is_on);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn more_chats_than_tinode_lists_at_once_are_muted_and_restored_through_crashes_while_others_are_served() {
    const CHATS: usize = 300;
    let mut chat = with_pushes(json!({"store_config": {"max_results": 120}})).await;
    let (mut alice, mut bob, carol) =
        (chat.person("alice").await, chat.person("bob").await, chat.person("carol").await);
    let group = make_group("new", &mut bob, &mut [&mut alice]).await;
    // Copies of that group, seven to each millisecond. She has muted every tenth.
    chat.tinode.database.sql(&format!(
        "INSERT INTO topics (createdat, updatedat, touchedat, name, access, owner) \
         SELECT createdat, createdat, createdat, 'grpCopy' || n, access, owner \
         FROM topics, generate_series(1000001, 1000000 + {CHATS}) n WHERE name = '{group}'; \
         INSERT INTO subscriptions (createdat, updatedat, userid, topic, modewant, modegiven) \
         SELECT createdat, updatedat + (n - 1000000) / 7 * interval '1 ms', userid, 'grpCopy' || n, \
         CASE WHEN n % 10 = 0 THEN replace(modewant, 'P', '') ELSE modewant END, modegiven \
         FROM subscriptions, generate_series(1000001, 1000000 + {CHATS}) n WHERE topic = '{group}'"
    ));
    let before = chat.subscriptions();
    let loud = |chat: &Chat| -> usize {
        let sql = "SELECT count(*) FROM subscriptions WHERE topic LIKE 'grpCopy%' AND modewant = 'JRWPS'";
        chat.tinode.database.sql(sql).parse().unwrap()
    };
    let at_first = loud(&chat);
    assert_eq!(at_first, CHATS * 9 / 10);
    // Each change takes so long that the work cannot be over before the test has looked.
    chat.tinode.database.sql(
        "CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.2); RETURN NEW; END'",
    );
    let slow = "CREATE TRIGGER slow BEFORE UPDATE ON subscriptions FOR EACH ROW EXECUTE FUNCTION slowly()";

    for (command, from, to) in [("suspend", at_first, 0), ("resume", 0, at_first)] {
        chat.tinode.database.sql(slow);
        chat.account(&[command, "alice"]).await;
        eventually("the work to begin", async || (loud(&chat) != from).then_some(())).await;
        chat.account(&[command, "carol"]).await;
        let state = format!("SELECT count(*) = {} FROM users WHERE state = 10", if to == 0 { 2 } else { 0 });
        eventually("carol's turn", async || (chat.tinode.database.sql(&state) == "t").then_some(())).await;
        assert_ne!(loud(&chat), to);

        chat = chat.crashed(json!({})).await;
        chat.tinode.database.sql("DROP TRIGGER slow ON subscriptions");
        run(&chat.site).await;
        assert_eq!(loud(&chat), to);
    }
    carol.evicted().await;
    assert_eq!(chat.subscriptions(), before);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn after_a_restore_from_before_a_suspension_the_status_names_the_cure() {
    let chat = with_pushes(json!({})).await;
    let (mut alice, mut bob) = (chat.person("alice").await, chat.person("bob").await);
    make_group("new", &mut alice, &mut [&mut bob]).await;
    let before = chat.subscriptions();
    chat.site.run(&["export", "backup.jsonl"]).await.success();
    chat.account(&["suspend", "alice"]).await;
    run(&chat.site).await;
    assert_contains(chat.site.run(&["sync", "let-in", "alice"]).await.failure(), "is suspended");

    let mut chat = chat;
    chat.server.kill().await;
    chat.site.configure(Database::new().settings());
    chat.site.run(&["import", "backup.jsonl"]).await.success();
    chat.server = chat.site.start().await;
    for _ in 0..2 {
        assert_problem(&sync(&chat.site, "run").await, "To let them in: chatauth sync let-in alice");
    }
    assert_eq!(chat.client.login("alice:password").await.code(), 403);

    let result = sync(&chat.site, "let-in alice").await;
    assert_eq!((changes(&result), problems(&result)), (vec!["let_in alice".to_owned()], String::new()));
    assert_eq!(chat.client.login("alice:password").await.user(), alice.user);
    assert_eq!(chat.subscriptions(), before);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_deleted_accounts_user_whom_a_chat_admin_reopens_gets_their_chats_back() {
    let chat = with_pushes(json!({})).await;
    let (mut alice, mut bob, mut root) = (chat.person("alice").await, chat.person("bob").await, chat.root().await);
    make_group("new", &mut alice, &mut [&mut bob]).await;
    let before = chat.subscriptions();
    chat.account(&["unlink", "alice"]).await;
    run(&chat.site).await;
    assert_ne!(chat.subscriptions(), before);

    root.set_status(&alice.user, "ok").await;
    assert_eq!(run(&chat.site).await, NOTHING);
    assert_eq!(chat.subscriptions(), before);
    assert_eq!(problems(&sync(&chat.site, "run").await), "");
}

/// The manual names this as a limit.
#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_takes_a_leavers_token_for_files() {
    let handlers = json!({"fs": {"upload_dir": "uploads"}});
    let chat = with_pushes(json!({"media": {"use_handler": "fs", "max_size": 9999, "handlers": handlers}})).await;
    let alice = chat.client.sign_up("alice:password").await;
    chat.account(&["suspend", "alice"]).await;
    run(&chat.site).await;
    assert_ne!(chat.client.reconnect(&alice).await.code(), 200);

    let (settings, http) = (chat.tinode.settings(), Http::new(chat.tinode.address()));
    let send = async |request: reqwest::RequestBuilder| {
        let request = request.header("X-Tinode-APIKey", settings["api_key"].as_str().unwrap());
        request
            .header("X-Tinode-Auth", format!("Token {}", alice.param("token")))
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap()
    };
    let form =
        "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.txt\"\r\n\r\nstill here\r\n--b--\r\n";
    let upload = http.request(Method::POST, "/v0/file/u/").header("Content-Type", "multipart/form-data; boundary=b");
    let uploaded: Value = serde_json::from_str(&send(upload.body(form)).await).unwrap();
    let url = uploaded["ctrl"]["params"]["url"].as_str().unwrap_or_else(|| panic!("{uploaded}"));
    assert_eq!(send(http.request(Method::GET, url)).await, "still here");
}
