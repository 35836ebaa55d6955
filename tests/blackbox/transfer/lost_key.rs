//! `export --without-key`.

use std::fs;

use serde_json::json;

use super::{counts, export, import};
use crate::support::consumer::Consumer;
use crate::support::site::{Site, Store};
use crate::support::tinode::{encode, outcome, token, uid};
use crate::support::totp::Authenticator;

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
    assert!(old.refusal_to_start().await.contains("export --without-key"));
    let saved = old.run(&["export", "--without-key", "all.jsonl", "--json"]).await;
    assert!(saved.stderr.contains("store.export"), "{saved:?}");
    assert_eq!(saved.json(), json!({"accounts": 2, "consumers": 1, "tokens": 0}));
    assert_eq!(counts(import(&new, fs::read(old.path("all.jsonl")).unwrap(), &[]).await), [3, 0, 0]);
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

#[tokio::test]
async fn while_a_service_still_has_the_key_the_whole_export_is_advised() {
    let site = Site::new();
    let command = ["export", "--without-key", "-"];
    assert!(site.run(&command).await.failure().contains("there is no store"));
    assert!(!site.path("data").exists());

    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    fs::remove_file(site.path("data/secret.key")).unwrap();
    assert!(site.run(&command).await.failure().contains("still has the key"));
    let whole = export(&site).await;
    server.kill().await;

    assert!(site.refusal_to_start().await.contains("export --without-key"));
    assert_eq!(site.run(&command).await.success(), whole);
    assert!(!site.path("data/secret.key").exists());
}
