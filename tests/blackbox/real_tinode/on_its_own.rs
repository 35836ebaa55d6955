//! What `docs/tinode.md` says that Tinode does on its own. Its reading of tags is in `directory.rs`.

use serde_json::json;

use super::Chat;
use crate::support::eventually;
use crate::support::real_tinode::RealTinode;
use crate::support::relay::Relay;
use crate::support::site::Site;
use crate::support::smtp::Smtp;
use crate::support::tinode::{Router, encode};
use crate::support::tinode_client::Reply;

/// The client gets 404 at login and cannot sign up again, until the operator unlinks the account.
async fn assert_dropped_until_unlinked(chat: &Chat, login: &str) {
    let secret = format!("{login}:password");
    assert_eq!(chat.client.login(&secret).await.code(), 404, "{login}");
    assert_eq!(chat.client.sign_up(&secret).await.code(), 409, "{login}");
    chat.account(&["unlink", login]).await;
    assert!(chat.client.login(&secret).await.param("user").starts_with("usr"));
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_client_that_reconnects_outstays_expire_in_as_root_whatever_happens_here() {
    let mut tinode = RealTinode::new();
    tinode.configure(json!({"auth_config": {"token": {"expire_in": 5}}}));
    let chat = Chat::at(Site::new(), tinode).await;
    let mut open = chat.root().await;
    let first = chat.client.login("root:root-password").await;
    let mut latest = chat.client.reconnect(&first).await;
    for change in ["level root auth", "suspend root", "delete root"] {
        chat.account(&change.split(' ').collect::<Vec<_>>()).await;
        latest = chat.client.reconnect(&latest).await;
    }
    chat.server.stop().await;

    // Tinode's clock cannot be set, so this waits for the first token to end.
    eventually("the first token to expire", async || {
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        latest = chat.client.reconnect(&latest).await;
        (chat.client.reconnect(&first).await.code() == 401).then_some(())
    })
    .await;

    let latest = chat.client.reconnect(&latest).await;
    assert_eq!((latest.user(), latest.param("authlvl")), (first.user(), "root"));
    assert_eq!(open.attach("me").await.code(), 200);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_suspension_in_tinode_ends_sessions_and_tokens_and_resuming_revives_the_tokens() {
    let chat = Chat::start().await;
    let (mut root, mut session) = (chat.root().await, chat.client.connect().await);
    let alice = session.sign_up("alice:password", json!({})).await;

    assert_eq!(root.set_status(alice.user(), "susp").await.code(), 200);

    session.evicted().await;
    assert_eq!(chat.client.reconnect(&alice).await.code(), 403);
    assert_eq!(chat.client.login("alice:password").await.code(), 403);
    assert_eq!(root.set_status(alice.user(), "ok").await.code(), 200);
    assert_eq!(chat.client.reconnect(&alice).await.code(), 200);
    assert_eq!(root.delete_user(alice.user()).await.code(), 200);
    assert_eq!(chat.client.reconnect(&alice).await.code(), 404);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_higher_serial_num_signs_everyone_out() {
    let mut chat = Chat::start().await;
    let alice = chat.client.sign_up("alice:password").await;
    chat.tinode.start().await;
    assert_eq!(chat.client.reconnect(&alice).await.code(), 200);

    chat.reconfigure_tinode(json!({"auth_config": {"token": {"serial_num": 2}}})).await;

    assert_eq!(chat.client.reconnect(&alice).await.code(), 401);
    assert_eq!(chat.client.login("alice:password").await.user(), alice.user());
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinodes_token_from_before_a_password_change_sets_the_password_again() {
    let chat = Chat::start().await;
    let alice = chat.client.sign_up("alice:password").await;
    chat.site.run_with_stdin(&["account", "passwd", "alice"], "by the operator\n").await.success();
    let mut session = chat.client.connect().await;
    session.request("login", json!({"scheme": "token", "secret": alice.param("token")})).await.user();

    assert_eq!(session.change_secret(":by the token").await.code(), 200);

    assert_eq!(chat.client.login("alice:by the token").await.user(), alice.user());
    chat.account(&["suspend", "alice"]).await;
    assert_eq!(session.change_secret(":while suspended").await.code(), 403);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_logs_passwords_in_base64() {
    let chat = Chat::start().await;
    chat.client.login("alice:password").await;
    assert!(chat.tinode.log().contains(&encode("alice:password")));
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_rename_leaves_the_old_login_tag() {
    let chat = Chat::start().await;
    let mut session = chat.client.connect().await;
    session.sign_up("alice:password", json!({})).await.user();

    assert_eq!(session.change_secret("alicia:password").await.code(), 200);

    assert_eq!(chat.client.session("alicia:password").await.get("me", "tags").await, json!(["basic:alice"]));
}

/// A Tinode that demands a mail address, where `alice` has validated hers.
async fn with_alices_address(smtp: &Smtp) -> (Chat, Reply) {
    let mut tinode = RealTinode::new();
    tinode.require_address(smtp);
    let chat = Chat::at(Site::new(), tinode).await;
    let mut session = chat.client.connect().await;
    let address = json!({"cred": [{"meth": "email", "val": "alice@example.org"}]});
    assert_eq!(session.sign_up("alice:password", address).await.code(), 300);
    let cred = json!([{"meth": "email", "resp": code_in_mail(smtp, 1).await}]);
    let alice =
        session.request("login", json!({"scheme": "basic", "secret": encode("alice:password"), "cred": cred})).await;
    assert_eq!(alice.code(), 200);
    (chat, alice)
}

async fn code_in_mail(smtp: &Smtp, number: usize) -> String {
    let address = "alice@example.org";
    eventually("Tinode's mail", async || (smtp.mails(address).len() == number).then(|| smtp.code(address))).await
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_password_reset_uses_tinodes_own_code_and_ends_in_upd() {
    let smtp = Smtp::start().await;
    let (chat, alice) = with_alices_address(&smtp).await;
    chat.site.run_with_stdin(&["account", "add", "bob", "--email", "bob@example.org"], "password\n").await.success();
    chat.client.login("bob:password").await.user();
    let mut session = chat.client.connect().await;

    for address in ["bob@example.org", "alice@example.org"] {
        let reset = json!({"scheme": "reset", "secret": encode(&format!("basic:email:{address}"))});
        assert_eq!(session.request("login", reset).await.code(), 301);
    }
    let proof = encode(&format!("{}:email:alice@example.org", code_in_mail(&smtp, 2).await));
    let change = json!({"tmpscheme": "code", "tmpsecret": proof, "scheme": "basic", "secret": encode(":changed")});
    assert_eq!(session.request("acc", change).await.code(), 200);

    assert_eq!(chat.client.login("alice:changed").await.user(), alice.user());
    assert_eq!(smtp.mails("bob@example.org").len(), 0);
    assert!(!chat.server.logs().contains("token.issue"));
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_drops_a_sign_up_whose_address_is_missing_or_taken() {
    let smtp = Smtp::start().await;
    let (chat, _) = with_alices_address(&smtp).await;
    let taken = json!({"cred": [{"meth": "email", "val": "alice@example.org"}]});

    for (login, more, code) in [("missing", json!({}), 422), ("taken", taken, 409)] {
        let users = chat.tinode.user_count();
        let sign_up = chat.client.connect().await.sign_up(&format!("{login}:password"), more).await;

        assert_eq!(sign_up.code(), code, "{login}");
        // Tinode answers first, and deletes afterwards.
        eventually("the user to be dropped", async || (chat.tinode.user_count() == users).then_some(())).await;
        assert_dropped_until_unlinked(&chat, login).await;
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_drops_a_user_when_our_reply_to_link_is_lost_and_when_we_miss_a_del() {
    let mut chat = Chat::start().await;
    chat.site.add_account("lost", "password").await;
    let relay = Relay::to(chat.server.address).await;
    chat.tinode.hand_logins_to(&format!("http://{}/", relay.address), Router::Separate);
    chat.tinode.start().await;
    let mut session = chat.client.connect().await;
    session.sign_up("missed:password", json!({})).await.user();

    relay.lose_the_answer_to(r#""endpoint":"link""#);
    assert_eq!(chat.client.login("lost:password").await.code(), 500);
    chat.server.stop().await;
    assert_eq!(session.delete_user("").await.code(), 200);

    let chat = Chat::at(chat.site, chat.tinode).await;
    assert_dropped_until_unlinked(&chat, "lost").await;
    assert_dropped_until_unlinked(&chat, "missed").await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn acc_gc_config_drops_a_user_who_logged_in_but_never_opened_a_chat_client() {
    let mut chat = Chat::start().await;
    chat.root().await;
    for login in ["unseen", "seen"] {
        chat.site.add_account(login, "password").await;
    }
    chat.client.login("unseen:password").await.user();
    let mut seen = chat.client.session("seen:password").await;
    seen.attach("me").await;
    seen.request("leave", json!({"topic": "me"})).await;
    let count_seen = "SELECT count(*) FROM users WHERE lastseen IS NOT NULL";
    eventually("the visit to be stored", async || (chat.tinode.database.sql(count_seen) == "1").then_some(())).await;
    chat.tinode.database.sql("UPDATE users SET updatedat = updatedat - interval '31 hours'");

    let collector = json!({"enabled": true, "gc_period": 1, "gc_block_size": 10, "gc_min_account_age": 30});
    chat.reconfigure_tinode(json!({"acc_gc_config": collector})).await;

    eventually("the collection", async || (chat.tinode.user_count() == 1).then_some(())).await;
    assert_eq!(chat.client.login("seen:password").await.user(), seen.user);
    assert_eq!(chat.client.login("root:root-password").await.code(), 404);
    assert_dropped_until_unlinked(&chat, "unseen").await;
}
