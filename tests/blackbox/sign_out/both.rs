//! Cases that are played against the stand-in, and under `real_tinode::` against Tinode.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::{Chat, Device};
use crate::support::ldap::{PASSWORD, secret};
use crate::support::tinode::encode;
use crate::support::totp::Authenticator;
use crate::support::{assert_contains, eventually};
use crate::sync::audited;

pub async fn sign_outs(chat: Chat) {
    let (client, mut bob) = (&chat.client, chat.device("bob").await);
    assert!(chat.site.account("alice").await["last_seen_at"].is_null());
    let mut earlier = Vec::new();
    for login in ["alice", "alice", "alicia"] {
        let (mut phone, mut laptop) = (chat.device(login).await, chat.device(login).await);
        phone.login = client.reconnect(&phone.login).await;
        laptop.assert_in(client).await;

        chat.end(login).await;

        earlier.extend([phone, laptop]);
        for device in &mut earlier {
            device.assert_out(client).await;
        }
        bob.assert_in(client).await;
        if earlier.len() == 4 {
            chat.account(&["rename", "alice", "alicia"]).await;
        }
    }
    assert_contains(&chat.site.account("alicia").await["last_seen_at"], ":00:00.000Z");
    assert_eq!(audited(chat.server.as_ref().unwrap(), "token.reconnect").len(), 2 + 4 + 6);
    assert_contains(chat.site.run(&["doctor"]).await.success(), "calls it for login and acc");
}

pub async fn causes(chat: Chat) {
    let (client, mut bob) = (&chat.client, chat.device("bob").await);

    let mut thief = chat.device("alice").await;
    chat.set_password("alice", PASSWORD).await;
    // The owner does not wait for the old sessions to close, and must not be closed with them.
    let mut owner = chat.device("alice").await;
    chat.settle().await;
    thief.assert_out(client).await;
    owner.assert_in(client).await;

    chat.account(&["suspend", "alice"]).await;
    chat.account(&["resume", "alice"]).await;
    chat.settle().await;
    owner.assert_out(client).await;

    let mut device = chat.device("alice").await;
    chat.account(&["level", "alice", "root"]).await;
    let mut root = chat.device("alice").await;
    chat.settle().await;
    device.assert_in(client).await;
    chat.account(&["level", "alice", "auth"]).await;
    chat.settle().await;
    root.assert_out(client).await;

    let mut device = chat.device("alice").await;
    let app = Authenticator::enrol(&chat.site, "alice").await;
    chat.settle().await;
    device.assert_out(client).await;
    let mut device = Device::log_in(client, &format!("{}:{}", secret("alice"), app.code(0))).await;
    chat.account(&["totp", "remove", "alice"]).await;
    chat.settle().await;
    device.assert_out(client).await;

    let mut device = chat.device("alice").await;
    chat.account(&["delete", "alice"]).await;
    chat.settle().await;
    device.assert_out(client).await;
    bob.assert_in(client).await;
}

pub async fn disguises(chat: Chat) {
    let (client, ended) = (&chat.client, chat.device("alice").await.login);
    chat.end("alice").await;
    let live = chat.device("alice").await.login;
    let longer = |token: &str| STANDARD.encode([STANDARD.decode(token).unwrap(), b"more".to_vec()].concat());

    for (token, code) in [(live.param("token"), 200), (ended.param("token"), 401)] {
        for (scheme, secret) in [("token", token), ("ToKeN", token), ("token", &longer(token))] {
            let login = client.connect().await.request("login", json!({"scheme": scheme, "secret": secret})).await;
            assert_eq!(login.code(), code, "{scheme} {secret}");
        }
    }
    let login = json!({"id": "1", "scheme": "token", "secret": ended.param("token")});
    let reset = |token: &str| json!({"scheme": "basic", "secret": encode(":stolen password"), "tmpscheme": "token", "tmpsecret": token});
    for kind in ["hi", "acc", "login", "sub", "leave", "pub", "get", "set", "del"] {
        for (hidden, body) in [("login", &login), ("acc", &reset(ended.param("token")))] {
            let (mut session, mut frame) = (client.connect().await, json!({kind: {"id": "1"}}));
            frame[hidden] = body.clone();
            session.send(&frame).await;
            assert_eq!(session.attach("me").await.code(), 401, "{frame}");
        }
    }
    assert_eq!(client.login("alice:stolen password").await.code(), 401);
    assert_eq!(client.connect().await.request("acc", reset(live.param("token"))).await.code(), 200);
    assert_eq!(client.login("alice:stolen password").await.code(), 200);
}

pub async fn outages(mut chat: Chat) {
    let (client, mut alice, mut bob) = (chat.client.clone(), chat.device("alice").await, chat.device("bob").await);

    chat.kill().await;
    assert_eq!(client.reconnect(&bob.login).await.code(), 503);
    assert_eq!(chat.sign_out("alice").await, "not_confirmed");
    assert!(alice.session.is_open().await);
    chat.restart().await;
    alice.assert_out(&client).await;
    bob.assert_in(&client).await;

    let mut alice = chat.device("alice").await;
    chat.peer.stop();
    assert_eq!(chat.sign_out("alice").await, "not_confirmed");
    chat.peer.start().await;
    alice.assert_out(&client).await;
    chat.settle().await;
    eventually("a confirmation", async || (chat.sign_out("alice").await == "ended").then_some(())).await;
    assert_eq!(client.reconnect(&bob.login).await.code(), 200);
}

pub async fn suspended_by_an_admin(chat: Chat) {
    chat.account(&["level", "bob", "root"]).await;
    let (mut admin, alice) = (chat.device("bob").await.session, chat.device("alice").await.login);
    assert_eq!(admin.set_status(alice.user(), "susp").await.code(), 200);

    chat.end("alice").await;

    assert_eq!(chat.client.login(&secret("alice")).await.code(), 403);
    assert_eq!(admin.set_status(alice.user(), "ok").await.code(), 200);
    assert_eq!(chat.client.reconnect(&alice).await.code(), 401);
    chat.device("alice").await;
}
