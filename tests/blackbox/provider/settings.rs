//! The provider's settings and keys.

use serde_json::json;

use super::{BACK, Provider, client};
use crate::support::assert_contains;
use crate::support::site::{Site, Store};

#[tokio::test]
async fn a_bad_setting_stops_the_start_with_its_key() {
    let one = |changes| json!({"clients": [client(changes)]});
    for (provider, words) in [
        (json!({}), "provider.clients"),
        (json!({"clients": [client(json!({})), client(json!({}))]}), "provider.clients[1].id"),
        (one(json!({"id": "a:b"})), "clients[0].id"),
        (one(json!({"secret": ""})), "clients[0].secret"),
        (one(json!({"redirect_uris": []})), "clients[0].redirect_uris"),
        (one(json!({"redirect_uris": [BACK, "http://chat.example.org/back"]})), "redirect_uris[1]"),
        (one(json!({"redirect_uris": ["https://*.example.org/"]})), "redirect_uris[0]"),
        (one(json!({"post_logout_redirect_uris": ["javascript:alert(1)"]})), "post_logout_redirect_uris[0]"),
        (one(json!({"backchannel_logout_uri": "chat.example.org"})), "backchannel_logout_uri"),
        (one(json!({"groups": ["cn=a,dc=example,dc=org"]})), "clients[0].groups[0]"),
    ] {
        let message = Site::new()
            .with(json!({"console": {"listen": "127.0.0.1:0"}, "provider": provider}))
            .refusal_to_start()
            .await;
        assert!(message.contains(words), "{message}");
    }
    assert_contains(Site::new().with(json!({"provider": one(json!({}))})).refusal_to_start().await, "console");
}

#[tokio::test]
async fn doctor_names_what_is_weak_or_wrong_in_a_client() {
    let clients =
        [client(json!({})), client(json!({"id": "gone", "backchannel_logout_uri": "http://127.0.0.1:1/logout"}))];
    let report =
        Site::new().with(json!({"console": {}, "provider": {"clients": clients}})).run(&["doctor"]).await.stdout;
    for line in ["OpenID client chat\n", "warn  secret", "warn  logout", "FAIL  logout"] {
        assert!(report.contains(line), "{line} in {report}");
    }
}

#[tokio::test]
async fn without_the_setting_there_is_no_provider() {
    let provider = Provider::start(Store::Embedded, json!({})).await;
    for path in ["/.well-known/openid-configuration", "/oidc/keys", "/oidc/authorize"] {
        assert_eq!(provider.visitor().get(path).await.status, 404);
    }
}

on_each_store!(a_rotation_keeps_the_last_key_and_keys_survive_export_and_import);
async fn a_rotation_keeps_the_last_key_and_keys_survive_export_and_import(store: Store) {
    let provider = Provider::usual(store).await;
    let mut visitor = provider.signed_in("alice").await;
    let (old, _) = provider.tokens(&mut visitor, &[]).await;
    let rotate = async || provider.site.run(&["provider", "rotate-key", "--json"]).await.json()["kid"].take();

    let second = rotate().await;
    provider.verified(old["id_token"].as_str().unwrap()).await;
    let (new, _) = provider.tokens(&mut visitor, &[]).await;
    let third = rotate().await;
    let keys = provider.keys().await;
    assert_eq!(keys.iter().map(|key| &key["kid"]).collect::<Vec<_>>(), [&third, &second]);
    assert_eq!(keys[0].as_object().unwrap().keys().collect::<Vec<_>>(), ["alg", "e", "kid", "kty", "n", "use"]);

    let export = provider.site.path("export.jsonl");
    provider.site.run(&["export", export.to_str().unwrap()]).await.success();
    let moved = Provider::start(Store::Embedded, json!({"provider": {"clients": [client(json!({}))]}})).await;
    moved.site.run(&["import", export.to_str().unwrap()]).await.success();
    assert_eq!(moved.keys().await, keys);
    moved.verified(new["id_token"].as_str().unwrap()).await;
    assert_eq!(moved.signed_in("alice").await.get("/account").await.all("<h3><bdi>(chat)</bdi>").len(), 2);
}
