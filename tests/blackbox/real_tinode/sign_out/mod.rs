//! Ending a person's sessions on a real Tinode, set up with the blocks that chatauth prints.

mod web_client;

use serde_json::json;

use crate::sign_out::{Chat, Device, Peer, both, mix};
use crate::support::ldap::{PASSWORD, own_address, secret};
use crate::support::postgres::Database;
use crate::support::real_tinode::RealTinode;
use crate::support::site::{Site, Store, merge};
use crate::support::tinode::encode;
use crate::support::{assert_contains, eventually};
use crate::sync::BY_HAND;

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_sign_out_ends_one_persons_tokens_and_sockets() {
    both::sign_outs(Chat::start(Peer::real()).await).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn each_cause_ends_the_sessions() {
    both::causes(Chat::start(Peer::real()).await).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn an_ended_token_opens_nothing_however_it_is_sent() {
    both::disguises(Chat::start(Peer::real()).await).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_sign_out_outlasts_outages_and_says_only_what_is_confirmed() {
    both::outages(Chat::start(Peer::real()).await).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_chat_admins_suspension_outlasts_a_sign_out() {
    both::suspended_by_an_admin(Chat::start(Peer::real()).await).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_random_mix_leaves_no_ended_session_and_touches_no_other() {
    mix::play(Chat::with(Peer::real(), Store::Embedded, json!({})).await, 60).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_sign_up_with_a_card_and_a_photo_passes_the_plugin() {
    let chat = Chat::start(Peer::real()).await;
    let card = json!({"fn": "Žofie", "photo": {"type": "png", "data": encode(&"p".repeat(50_000))}});
    let mut session = chat.client.connect().await;

    let login = session.sign_up("zofie:password", json!({"desc": {"public": card}, "tags": ["blue"]})).await;

    assert_eq!(session.get("me", "desc").await["public"], card);
    assert_contains(session.get("me", "tags").await, "blue");
    let mut device = Device { session, login };
    device.assert_in(&chat.client).await;
    chat.end("zofie").await;
    device.assert_out(&chat.client).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn another_token_lifetime_revives_no_token_and_ends_none() {
    let mut chat = Chat::start(Peer::real()).await;
    let ended = chat.device("alice").await.login;
    chat.end("alice").await;
    let live = chat.device("alice").await.login;

    for seconds in [60, 1_209_600] {
        chat.peer.tinode().configure(json!({"auth_config": {"token": {"expire_in": seconds}}}));
        chat.peer.start().await;
        assert_eq!([chat.client.reconnect(&ended).await.code(), chat.client.reconnect(&live).await.code()], [401, 200]);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_leaver_with_a_spare_socket_is_out() {
    let chat = Chat::start(Peer::real()).await;
    for _ in 0..10 {
        let (Device { session, login }, mut spare) = (chat.device("alice").await, chat.client.connect().await);
        let sneak = async {
            session.evicted().await;
            spare.request("login", json!({"scheme": "token", "secret": login.param("token")})).await.code()
        };

        assert_eq!(tokio::join!(sneak, chat.account(&["suspend", "alice"])).0, 401);

        chat.account(&["resume", "alice"]).await;
        chat.settle().await;
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_sign_out_reaches_each_node_of_a_cluster_from_any_replica() {
    let (mut first, database) = (RealTinode::new(), Database::new());
    let mut second = first.second_node();
    let nodes = json!({"sync": {"tinode": {"nodes": [second.settings()["url"]]}}});
    let plugin = json!({"tinode": {"plugin": {"listen": format!("{}:15001", own_address())}}});
    let sync = json!({"sync": {"interval": BY_HAND, "tinode": first.settings()}});
    let replica = Site::new().with(database.settings()).with(sync).with(nodes.clone()).with(plugin);
    let server = replica.start().await;
    second.paste(&server.greeting());
    second.start().await;
    let mut settings = nodes;
    merge(&mut settings, database.settings());
    let chat = Chat::with(Peer::Real(Box::new(first)), Store::Postgres, settings).await;
    chat.site.add_account("alice", PASSWORD).await;
    let clients = [chat.client.clone(), second.client()];
    let log_in = async || {
        [Device::log_in(&clients[0], &secret("alice")).await, Device::log_in(&clients[1], &secret("alice")).await]
    };
    assert_contains(chat.site.run(&["doctor"]).await.success(), "sync.tinode.nodes[0] calls it");

    for command in ["sign-out", "suspend"] {
        let mut devices = log_in().await;
        replica.run(&["account", command, "alice"]).await.success();
        chat.settle().await;
        for (device, client) in devices.iter_mut().zip(&clients) {
            device.assert_out(client).await;
        }
    }

    chat.account(&["resume", "alice"]).await;
    chat.settle().await;
    let [mut device, _] = log_in().await;
    second.stop();
    assert_eq!(chat.sign_out("alice").await, "not_confirmed");
    eventually("the first node", async || (!device.session.is_open().await).then_some(())).await;
    second.start().await;
    chat.settle().await;
    log_in().await;
}
