//! `export --without-key`.

use std::fs;

use serde_json::json;

use super::{counts, export, import};
use crate::support::assert_contains;
use crate::support::consumer::Consumer;
use crate::support::site::{Site, Store};
use crate::support::tinode::{encode, outcome, token, uid};
use crate::support::totp::Authenticator;

const RESCUE: [&str; 3] = ["export", "--without-key", "-"];

on_each_store!(a_lost_key_loses_no_account_and_opens_nothing_that_it_had_sealed);
async fn a_lost_key_loses_no_account_and_opens_nothing_that_it_had_sealed(store: Store) {
    let [key, other_key] = ["k", "x"].map(|letter| json!({"secret_key": encode(&letter.repeat(32))}));
    let (old, new) = (Site::on(store).with(key.clone()), Site::on(store));
    let server = old.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    server.tinode().sign_up(&uid(1), "bob:bob12345").await;
    let token = token(&server.tinode().generate(&uid(0)).await);
    let (app, consumer) = (Authenticator::enrol(&old, "bob").await, Consumer::create(&old, "script", "admin").await);
    let (accounts, whole) = (old.accounts().await, export(&old).await);
    server.kill().await;

    let old = old.with(other_key);
    assert_contains(old.refusal_to_start().await, "A lost key");
    let saved = old.run(&["export", "--without-key", "all.jsonl", "--json"]).await;
    assert!(saved.stderr.contains("store.export"), "{saved:?}");
    assert_eq!(saved.json(), json!({"accounts": 2, "consumers": 1, "tokens": 0, "records": 2}));
    assert_eq!(counts(import(&new, fs::read(old.path("all.jsonl")).unwrap(), &[]).await), [5, 0, 0]);
    assert_eq!(new.accounts().await, accounts);

    let server = new.start().await;
    let tinode = server.tinode();
    assert_eq!(tinode.auth("alice:alice123").await["rec"]["uid"], uid(0));
    assert_eq!(outcome(&tinode.auth(&token).await), "failed");
    assert!(tinode.auth("bob:bob12345").await["byteval"].is_string());
    assert_eq!(outcome(&tinode.auth(&format!("bob:bob12345:{}", app.code(0))).await), "failed");
    let app = Authenticator::enrol(&new, "bob").await;
    assert_eq!(tinode.auth(&format!("bob:bob12345:{}", app.code(0))).await["rec"]["uid"], uid(1));

    let rotated = serde_json::from_value(new.run(&["consumer", "rotate", "script", "--json"]).await.json()).unwrap();
    for (consumer, status) in [(consumer, 401), (rotated, 200)] {
        assert_eq!(server.http().authorized(&consumer.basic()).get("/v1/accounts").await.status, status);
    }
    assert_eq!(export(&old.with(key)).await, whole, "the key, once found, must open all that it did");
}

on_each_store!(while_a_service_still_has_the_key_the_whole_export_is_advised);
async fn while_a_service_still_has_the_key_the_whole_export_is_advised(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    server.tinode().generate(&uid(0)).await;
    let whole = export(&site).await;

    let site = site.with(json!({"secret_key": null, "secret_key_file": "gone.key"}));
    assert_contains(site.run(&["export", "-"]).await.failure(), "A lost key");
    site.write("gone.key", encode(&"x".repeat(32)));
    assert_contains(site.run(&RESCUE).await.failure(), "still has the key");
    assert_eq!(export(&site).await, whole);
}

on_each_store!(the_wrong_place_does_not_pass_for_a_store_without_accounts);
async fn the_wrong_place_does_not_pass_for_a_store_without_accounts(store: Store) {
    let site = Site::on(store);
    fs::create_dir(site.path("data")).unwrap();
    assert_contains(site.run(&RESCUE).await.failure(), "there is no store");
    assert_eq!(fs::read_dir(site.path("data")).unwrap().count(), 0);
}

#[tokio::test]
async fn a_missing_or_garbled_key_file_is_named_and_left_as_it_is() {
    let site = Site::new();
    site.add_account("alice", "alice123").await;
    let (whole, path) = (export(&site).await, site.path("data/secret.key"));
    let key = fs::read(&path).unwrap();
    for contents in [Some(&b""[..]), Some(b"junk"), Some(b"\xFF\xFE"), None] {
        contents.map_or_else(|| fs::remove_file(&path), |contents| fs::write(&path, contents)).unwrap();
        let message = site.refusal_to_start().await;
        assert!(message.contains("secret.key") && message.contains("A lost key"), "{message}");
        assert_eq!(site.run(&RESCUE).await.success(), whole);
        assert_eq!(fs::read(&path).ok().as_deref(), contents);
    }
    fs::write(&path, key).unwrap();
    assert_eq!(export(&site).await, whole);
}

#[tokio::test]
async fn no_export_begins_until_its_file_is_open() {
    let site = Site::new();
    site.add_account("alice", "alice123").await;
    for options in [&[][..], &["--without-key"]] {
        let output = site.run(&[&["export", "missing/all.jsonl"], options].concat()).await;
        assert!(!output.stderr.contains("store.export"), "{output:?}");
        assert_contains(output.failure(), "cannot export to missing/all.jsonl");
    }
}
