//! The life of a local account.

use serde_json::{Value, json};

use super::Chat;
use crate::support::real_tinode::RealTinode;
use crate::support::relay::Relay;
use crate::support::site::{Site, Store};
use crate::support::tinode::{Router, encode};
use crate::support::totp::Authenticator;
use crate::support::{eventually, manual};

on_each_store!(an_account_lives_from_sign_up_to_deletion_on_both_routers, "needs Tinode");
async fn an_account_lives_from_sign_up_to_deletion_on_both_routers(store: Store) {
    for (router, routing) in [(Router::Single, "single"), (Router::Separate, "separate")] {
        let site = Site::on(store).with(json!({"tinode": {"routing": routing}}));
        let chat = Chat::on_router(site, RealTinode::new(), router).await;
        let client = &chat.client;

        let signed_up = client.sign_up("Žofie:first: one").await;
        let user = signed_up.user();
        assert_eq!(chat.site.account("žofie").await["uid"].as_str(), user.strip_prefix("usr"));
        for (secret, code) in [("ŽOFIE:another one", 409), ("bob:short", 422), ("b b:long enough", 422)] {
            assert_eq!(client.sign_up(secret).await.code(), code, "{secret}");
        }
        // Tinode refuses a sign-up first, and removes its half-made user afterwards.
        eventually("one user", async || (chat.tinode.user_count() == 1).then_some(())).await;

        let mut session = client.session("žofie:first: one").await;
        assert_eq!(session.change_secret(":second one").await.code(), 200);
        assert_eq!(client.login("žofie:first: one").await.code(), 401);
        assert_eq!(session.change_secret("sophie:third one").await.code(), 200);
        assert_eq!(client.login("žofie:third one").await.code(), 401);

        chat.account(&["suspend", "sophie"]).await;
        assert_eq!(client.login("sophie:third one").await.code(), 403);
        chat.account(&["resume", "sophie"]).await;
        assert_eq!(client.login("sophie:third one").await.user(), user);

        assert_eq!(session.delete_user(user).await.code(), 200);
        assert_eq!((chat.site.accounts().await.len(), chat.tinode.user_count()), (0, 0));
        assert_ne!(client.sign_up("sophie:fourth one").await.user(), user);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn account_level_makes_a_root_and_unmakes_one() {
    let chat = Chat::start().await;
    let bob = chat.client.sign_up("bob:password").await;
    chat.client.sign_up("alice:password").await.user();

    for (level, code) in [("root", 200), ("auth", 403)] {
        chat.account(&["level", "alice", level]).await;

        let mut alice = chat.client.connect().await;
        assert_eq!(alice.login("alice:password").await.param("authlvl"), level);
        assert_eq!(alice.set_status(bob.user(), "susp").await.code(), code);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_suspended_user_who_deletes_themselves_stays_suspended() {
    let chat = Chat::start().await;
    let mut session = chat.client.connect().await;
    let alice = session.sign_up("alice:password", json!({})).await;
    chat.account(&["suspend", "alice"]).await;

    assert_eq!(session.delete_user(alice.user()).await.code(), 200);

    assert_eq!(chat.client.sign_up("alice:password").await.code(), 409);
    assert_eq!(chat.client.login("alice:password").await.code(), 403);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_password_without_its_second_factor_cannot_change_itself() {
    let chat = Chat::start().await;
    let alice = chat.client.sign_up("alice:password").await;
    let app = Authenticator::enrol(&chat.site, "alice").await;
    let change = |proof: &str| json!({"tmpscheme": "basic", "tmpsecret": encode(proof), "scheme": "basic", "secret": encode(":changed")});
    let mut session = chat.client.connect().await;

    assert_eq!(session.request("acc", change("alice:password")).await.code(), 404);
    assert_eq!(session.request("acc", change(&format!("alice:password:{}", app.code(0)))).await.code(), 200);

    assert_eq!(chat.client.login(&format!("alice:changed:{}", app.code(1))).await.user(), alice.user());
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn the_manuals_messages_end_a_users_sessions_and_tokens() {
    let chat = Chat::start().await;
    let mut root = chat.root().await;
    let block = manual::block("tinode.md", "Removing someone", "json");
    let messages: Vec<_> = block.trim().lines().collect();
    assert_eq!(messages.len(), 2);

    for (message, (login, kind, refusal)) in messages.into_iter().zip([("alice", "acc", 403), ("bob", "del", 404)]) {
        let (mut session, secret) = (chat.client.connect().await, format!("{login}:password"));
        let signed_up = session.sign_up(&secret, json!({})).await;
        chat.account(&["suspend", login]).await;
        assert_eq!(chat.client.reconnect(&signed_up).await.code(), 200, "the first step alone ends no token");
        let shown = chat.site.account(login).await;
        let message = message.replace("LELEQHDWbgY", shown["uid"].as_str().unwrap());
        let mut message: Value = serde_json::from_str(&message).unwrap();

        assert_eq!(root.request(kind, message[kind].take()).await.code(), 200);

        session.evicted().await;
        assert_eq!(chat.client.reconnect(&signed_up).await.code(), refusal);
        assert_eq!(chat.client.sign_up(&secret).await.code(), 409);
        chat.account(&["delete", login]).await;
        assert_ne!(chat.client.sign_up(&secret).await.user(), signed_up.user());
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_first_login_whose_link_comes_second_gets_409_and_works_when_tried_again() {
    let mut chat = Chat::start().await;
    chat.site.add_account("alice", "password").await;
    let relay = Relay::to(chat.server.address).await;
    chat.tinode.hand_logins_to(&format!("http://{}/", relay.address), Router::Separate);
    chat.tinode.start().await;
    relay.hold_next(r#""endpoint":"link""#);
    let overtaking = async {
        eventually("the first link", async || relay.is_holding().then_some(())).await;
        let login = chat.client.login("alice:password").await;
        relay.release();
        login
    };

    let (loser, winner) = tokio::join!(chat.client.login("alice:password"), overtaking);

    assert_eq!(loser.code(), 409);
    assert_eq!(chat.client.login("alice:password").await.user(), winner.user());
}
