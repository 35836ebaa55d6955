//! The ways of setting the two up that the manual gives.

use std::net::Ipv4Addr;
use std::process::Command;

use serde_json::{Value, json};

use super::Chat;
use crate::support::assert_contains;
use crate::support::certificates::Certificate;
use crate::support::consumer::Consumer;
use crate::support::postgres::{program, run};
use crate::support::real_tinode::{RealTinode, UID_KEY};
use crate::support::site::Site;
use crate::support::tinode::Router;

#[tokio::test]
#[ignore = "needs Tinode"]
async fn the_readmes_block_carries_a_sign_up_and_a_login() {
    let shipped: Value = serde_json::from_str(include_str!("../../../config.json")).unwrap();
    let site = Site::empty()
        .with(shipped.clone())
        .with(json!({"listen": "127.0.0.1:0", "console": {"listen": "127.0.0.1:0"}}));
    let server = site.start().await;
    let (_, rest) = include_str!("../../../README.md").split_once("```json\n").unwrap();
    let (block, _) = rest.split_once("```").unwrap();
    let listen = shipped["listen"].as_str().unwrap();
    assert!(block.contains(listen), "{block}");
    let block = block.replace(listen, &server.address.to_string());
    let mut tinode = RealTinode::new();
    // In `tinode.conf` more keys follow the block.
    tinode.configure(serde_json::from_str(&format!(r#"{{"auth_config": {{{block} "basic": {{}}}}}}"#)).unwrap());
    tinode.start().await;

    let signed_up = tinode.client().sign_up("bob:bob12345").await;

    assert_eq!(tinode.client().login("bob:bob12345").await.user(), signed_up.user());
    assert_eq!(site.account("bob").await["uid"].as_str(), signed_up.user().strip_prefix("usr"));
    assert_eq!(tinode.database.sql("SELECT count(*) FROM auth"), "0");
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_calls_over_tls_with_a_key_and_does_not_start_without_either() {
    let site = Site::new().with(json!({
        "require_caller": true, "tinode": {"path_prefix": "/tinode"},
        "tls": {"cert_file": "server.pem", "key_file": "server.key"},
    }));
    Certificate::Valid.write(&site.path(""), Ipv4Addr::LOCALHOST);
    let Consumer { key, secret } = Consumer::create(&site, "tinode", "chat").await;
    let server = site.start().await;
    let url = |secret: &str| format!("https://{key}:{secret}@{}/tinode", server.address);
    let mut tinode = RealTinode::new();

    tinode.hand_logins_to(&url(&secret), Router::Single);
    assert_contains(tinode.try_start().await.unwrap_err(), "unknown authority");
    tinode.trust(&site.path("ca.pem"));
    tinode.hand_logins_to(&url("wrong"), Router::Single);
    assert_contains(tinode.try_start().await.unwrap_err(), "401");

    for (router, account) in Router::ALL.into_iter().zip(["alice:password", "bob:password"]) {
        tinode.hand_logins_to(&url(&secret), router);
        tinode.start().await;
        assert_eq!(tinode.client().sign_up(account).await.user(), tinode.client().login(account).await.user());
    }
    site.run(&["consumer", "rotate", "tinode"]).await.success();
    assert_eq!(tinode.client().login("alice:password").await.code(), 500);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn users_imported_from_tinodes_own_table_keep_their_user_password_and_level() {
    let mut tinode = RealTinode::new();
    tinode.start().await;
    let (alice, bob) = (tinode.client().sign_up("alice:pässword").await, tinode.client().sign_up("žofie:second").await);
    tinode.stop();
    run(tinode.database_tool().args(["-make_root", alice.user()]));
    let site = Site::new();
    let table = run(Command::new(program("psql")).args(["-X", &tinode.database.url, "-c", "SELECT * FROM auth"]));
    site.write("auth.txt", table);
    site.write("uid.key", UID_KEY);

    site.run(&["import", "auth.txt", "--uid-key-file", "uid.key"]).await.success();

    let chat = Chat::at(site, tinode).await;
    // The second login meets the hash that replaced Tinode's.
    for _ in 0..2 {
        for (secret, before, level) in [("alice:pässword", &alice, "root"), ("žofie:second", &bob, "auth")] {
            let login = chat.client.login(secret).await;
            assert_eq!((login.user(), login.param("authlvl")), (before.user(), level));
        }
    }
    assert_eq!(chat.client.login("alice:second").await.code(), 401);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinodes_database_tool_makes_no_root_who_can_log_in_through_us() {
    let chat = Chat::start().await;
    let alice = chat.client.sign_up("alice:password").await;

    chat.tinode.database_tool().args(["-make_root", alice.user()]).output().unwrap();
    chat.tinode.database_tool().args(["-add_root", "admin:password"]).output().unwrap();

    assert_eq!(chat.client.login("alice:password").await.param("authlvl"), "auth");
    assert_eq!(chat.client.login("admin:password").await.code(), 401);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_does_not_start_before_us_nor_with_a_second_name_for_us() {
    let mut chat = Chat::start().await;
    chat.tinode.configure(json!({"auth_config": {"logical_names": ["basic:rest", "code:rest", "rest:"]}}));
    assert_contains(chat.tinode.try_start().await.unwrap_err(), "already initialized");

    chat.tinode.configure(json!({"auth_config": {"logical_names": ["basic:rest", "rest:"]}}));
    chat.server.stop().await;
    assert_contains(chat.tinode.try_start().await.unwrap_err(), "rtagns");
}
