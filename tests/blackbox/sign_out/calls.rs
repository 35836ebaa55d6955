//! The plugin's listener, and its settings.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Chat, Peer};
use crate::support::assert_contains;
use crate::support::channels::Channels;
use crate::support::ldap::{PASSWORD, secret};
use crate::support::plugin_client::{FIRE_HOSE, PluginClient, Verdict, call_about, framed};
use crate::support::site::{Site, Store};
use crate::support::tinode::encode;
use crate::support::tinode_client::Client;
use crate::sync::fixed_site;

#[tokio::test]
async fn a_bad_or_oversized_call_is_refused_and_harms_nothing() {
    let chat = Chat::start(Peer::stand_in().await).await;
    let ended = chat.device("alice").await.login;
    chat.end("alice").await;
    let plugin = PluginClient::connect(chat.plugin).await.unwrap();
    let good = call_about("login", &json!({"scheme": "token", "secret": ended.param("token")}), "");
    let with_password = |size| call_about("acc", &json!({"scheme": "basic", "secret": encode(&"x".repeat(size))}), "");

    for (path, body, status) in [
        (FIRE_HOSE, Vec::new(), "3"),
        (FIRE_HOSE, good[..good.len() - 1].to_vec(), "3"),
        (FIRE_HOSE, [&[1], &good[1..]].concat(), "3"),
        (FIRE_HOSE, [&good[..], &good].concat(), "3"),
        (FIRE_HOSE, vec![0, 255, 255, 255, 255], "3"),
        (FIRE_HOSE, framed(&[255; 20]), "3"),
        (FIRE_HOSE, with_password(5 << 20), "8"),
        ("/pbx.Plugin/Account", good.clone(), "12"),
    ] {
        assert_eq!(plugin.call(path, body).await, Some(Verdict::Failed(status.to_owned())));
        assert_eq!(plugin.call(FIRE_HOSE, good.clone()).await, Some(Verdict::Respond(401)));
    }
    for _ in 0..20 {
        assert_eq!(plugin.call(FIRE_HOSE, with_password(1 << 20)).await, Some(Verdict::Replace));
    }
    let mut stranger = TcpStream::connect(chat.plugin).await.unwrap();
    stranger.write_all(b"GET / HTTP/1.1\r\nHost: plugin\r\n\r\n").await.unwrap();
    let _closed = stranger.read_to_end(&mut Vec::new()).await;

    chat.device("alice").await;
    assert!(!chat.server.unwrap().stop().await.stderr.contains(ended.param("token")));
}

#[tokio::test]
async fn a_reconnect_counts_as_seen() {
    let mut chat = Chat::start(Peer::stand_in().await).await;
    let login = chat.device("alice").await.login;
    // Another account gets the user, and so has never logged in.
    chat.account(&["unlink", "alice"]).await;
    chat.account(&["link", "bob", "--", &login.user()[3..]]).await;
    chat.settle().await;
    let mut token = STANDARD.decode(login.param("token")).unwrap();
    let plugin = PluginClient::connect(chat.plugin).await.unwrap();
    let reconnect = async |token: &[u8]| {
        let secret = STANDARD.encode(token);
        plugin.call(FIRE_HOSE, call_about("login", &json!({"scheme": "token", "secret": secret}), "")).await
    };

    assert_eq!(reconnect(&token).await, Some(Verdict::Respond(401)));
    assert!(chat.site.account("bob").await["last_seen_at"].is_null());
    let export = chat.site.run(&["export", "-"]).await.success();
    let record = export.lines().find(|line| line.contains("cut_off.generation")).unwrap();
    let generation = regex::Regex::new(r"\[(\d+)\]").unwrap().captures(record).unwrap()[1].parse::<u16>().unwrap();
    token[16..18].copy_from_slice(&(generation << 2).to_le_bytes());
    assert_eq!(reconnect(&token).await, Some(Verdict::Continue));

    chat.server.take().unwrap().stop().await;
    assert_contains(&chat.site.account("bob").await["last_seen_at"], ":00:00.000Z");
}

#[tokio::test]
async fn a_store_from_before_a_sign_out_refuses_the_tokens_from_after_it() {
    let (later, restored) = (Chat::start(Peer::stand_in().await).await, Chat::start(Peer::stand_in().await).await);
    later.device("alice").await;
    later.end("alice").await;
    let (token, plugin) = (later.device("alice").await.login, PluginClient::connect(restored.plugin).await.unwrap());

    for (scheme, verdict) in [("Token", Verdict::Respond(401)), ("rest", Verdict::Continue)] {
        let call = call_about("login", &json!({"scheme": scheme, "secret": token.param("token")}), "");
        assert_eq!(plugin.call(FIRE_HOSE, call).await, Some(verdict));
    }
}

#[tokio::test]
async fn a_session_that_was_opened_while_tinode_skipped_the_plugin_is_closed_before_the_confirmation() {
    let chat = Chat::start(Peer::stand_in().await).await;
    let (Peer::StandIn(channels), mut thief) = (&chat.peer, chat.device("alice").await) else { unreachable!() };
    channels.skip_plugin();
    assert_eq!(chat.sign_out("alice").await, "not_confirmed");
    thief.session = chat.client.connect().await;
    let reconnect = json!({"scheme": "token", "secret": thief.login.param("token")});
    assert_eq!(thief.session.request("login", reconnect).await.code(), 200);

    channels.call_plugin(chat.plugin);
    chat.settle().await;

    thief.assert_out(&chat.client).await;
}

#[tokio::test]
async fn a_new_password_tells_where_the_sessions_ended_or_keeps_them() {
    let chat = Chat::start(Peer::stand_in().await).await;
    let mut phone = chat.device("alice").await;

    let kept = chat.site.run_with_stdin(&["account", "passwd", "alice", "--keep-sessions"], "second password").await;
    assert_eq!(kept.success(), "Changed the password of alice.\n");
    chat.settle().await;
    phone.assert_in(&chat.client).await;

    let ended = chat.site.run_with_stdin(&["account", "passwd", "alice"], "third password").await;
    assert_contains(ended.success(), "Sessions of alice:\n  chatauth  ended\n  tinode");
    chat.settle().await;
    phone.assert_out(&chat.client).await;
}

#[tokio::test]
async fn the_plugin_needs_sync_and_stays_on_loopback_unless_that_is_allowed() {
    let mut site = Site::new().with(json!({"tinode": {"plugin": {"listen": "0.0.0.0:0"}}}));
    assert_contains(site.refusal_to_start().await, "set sync.tinode too");
    site.configure(json!({"sync": {"tinode": Channels::start().await.settings}}));
    assert_contains(site.refusal_to_start().await, "tinode.plugin.insecure_clear_text");
}

#[tokio::test]
async fn nothing_is_called_ended_while_tinode_does_not_ask_the_plugin() {
    let channels = Channels::start().await;
    let mut site = fixed_site(Store::Embedded).0.with(json!({"sync": {"tinode": channels.settings}}));
    site.add_account("alice", PASSWORD).await;
    let (server, client) = (site.start().await, Client::new(&channels.settings));
    channels.authenticate_with(&server);
    let mut session = client.session(&secret("alice")).await;

    assert_contains(site.run(&["account", "sign-out", "alice"]).await.success(), "tinode    out of reach");
    assert_contains(site.run(&["doctor"]).await.success(), "without tinode.plugin, a sign-out");
    assert!(session.is_open().await);

    server.stop().await;
    site.configure(json!({"tinode": {"plugin": {"listen": "127.0.0.1:0"}}}));
    let _server = site.start().await;
    assert_contains(site.run(&["account", "sign-out", "alice"]).await.success(), "tinode    not yet confirmed");
    assert_contains(site.run(&["doctor"]).await.stdout, "Tinode does not call the plugin");
}
