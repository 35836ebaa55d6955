//! Signing in through a real provider.

use serde_json::json;

use super::{Chat, assert_opens_tinode_until_logout};
use crate::support::http::Response;
use crate::support::oidc::{Oidc, confirm};
use crate::support::site::Store;
use crate::support::sunbird::{Reply, Sunbird};

async fn start(store: Store, create_accounts: bool) -> (Chat, Oidc) {
    let oidc = Oidc::start().await;
    (Chat::start(store, json!({"public": {"oidc": [oidc.settings(create_accounts)]}})).await, oidc)
}

/// The login's session, and the page that the person sees on their return.
async fn visit(client: &Sunbird, oidc: &Oidc, subject: &str) -> (serde_json::Value, Response) {
    let (session, url) = client.begin_oidc(&oidc.issuer).await;
    (session, client.http.get(&oidc.authorize(&url, Some(subject)).await).await)
}

async fn sign_in(client: &Sunbird, oidc: &Oidc, subject: &str) -> Reply {
    let (session, page) = visit(client, oidc, subject).await;
    assert_eq!(confirm(&client.http, &page, "").await.status(), 200);
    client.collect(&session).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Python servers"]
async fn a_sign_in_spread_over_two_replicas_opens_tinode_until_logout() {
    let (chat, oidc) = start(Store::Postgres, true).await;
    let replica = chat.site.start().await;
    let (one, other) = (&chat.client, Sunbird::of(&replica).await);
    oidc.set_claims("s1", &json!({"preferred_username": "chacha", "name": "Chacha Chaudhary"})).await;

    let (session, url) = one.begin_oidc(&oidc.issuer).await;
    let callback = oidc.authorize(&url, Some("s1")).await;
    let page = other.http.get(&callback).await;
    assert_eq!(one.http.get(&callback).await.status, 400);
    assert_eq!(confirm(&one.http, &page, "").await.status(), 200);
    let reply = other.collect(&session).await;
    assert_eq!(reply.body["userId"], "chacha@example.org");
    assert_eq!(one.collect(&session).await.status, 401);
    assert_eq!(chat.site.account("chacha").await["name"], "Chacha Chaudhary");
    assert_opens_tinode_until_logout(&chat.server, &other, &reply.token()).await;

    let logs = chat.server.logs() + &replica.logs();
    let code_and_state = callback.split(['?', '&']).filter_map(|pair| Some(pair.split_once('=')?.1));
    for secret in code_and_state.chain([session.to_string().as_str(), "oidc-secret", "eyJ"]) {
        assert!(!logs.contains(secret), "{secret} in {logs}");
    }
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn a_rotated_signing_key_is_fetched_at_once() {
    let (chat, oidc) = start(Store::Embedded, true).await;
    let before = sign_in(&chat.client, &oidc, "s1").await;
    oidc.rotate_key().await;
    let after = sign_in(&chat.client, &oidc, "s1").await;
    assert_ne!(before.token(), after.token());
    assert_eq!(before.body["username"], after.body["username"]);
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn a_matching_mail_address_or_name_takes_no_account_over() {
    let (chat, oidc) = start(Store::Embedded, true).await;
    chat.sign_up("chacha").await;
    let before = chat.site.account("chacha").await;
    let claims = json!({"preferred_username": "chacha", "email": "chacha@example.org", "email_verified": true});
    oidc.set_claims("s1", &claims).await;
    let reply = sign_in(&chat.client, &oidc, "s1").await;
    assert!(reply.body["username"].as_str().unwrap().starts_with("user_"), "{reply:?}");
    assert_eq!(chat.site.account("email:chacha@example.org").await, before);
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn without_create_accounts_only_a_connected_subject_signs_in() {
    let (chat, oidc) = start(Store::Embedded, false).await;
    chat.sign_up("chacha").await;
    let (_, page) = visit(&chat.client, &oidc, "<b>s1").await;
    assert_eq!(page.status, 403);
    assert!(page.body.contains("&#60;b&#62;s1") && !page.body.contains("<b>"), "{page:?}");

    chat.cli("account oidc connect chacha corp <b>s1").await;
    assert!(chat.cli("account show chacha").await.contains(&format!("<b>s1 at {}", oidc.issuer)));
    assert_eq!(sign_in(&chat.client, &oidc, "<b>s1").await.body["username"], "chacha");
    chat.cli("account oidc disconnect chacha corp").await;
    assert_eq!(visit(&chat.client, &oidc, "<b>s1").await.1.status, 403);
    assert_eq!(chat.site.accounts().await.len(), 1);
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn a_provider_bypasses_neither_the_second_factor_nor_a_suspension() {
    let (chat, oidc) = start(Store::Embedded, false).await;
    chat.sign_up("chacha").await;
    chat.cli("account oidc connect chacha corp s1").await;
    chat.cli("account suspend chacha").await;
    let (session, page) = visit(&chat.client, &oidc, "s1").await;
    assert_eq!(confirm(&chat.client.http, &page, "").await.status(), 403);
    assert_eq!(chat.client.collect(&session).await.status, 401);

    chat.cli("account resume chacha").await;
    let code = chat.enrol("chacha").await;
    let (session, mut page) = visit(&chat.client, &oidc, "s1").await;
    for wrong in ["", "000000"] {
        assert!(page.body.contains(r#"<label for="code">"#), "{page:?}");
        page = Response::read(confirm(&chat.client.http, &page, wrong).await).await.unwrap();
        assert_eq!((page.status, chat.client.collect(&session).await.status), (403, 401));
    }
    assert_eq!(confirm(&chat.client.http, &page, &code).await.status(), 200);
    assert_eq!(chat.client.collect(&session).await.body["username"], "chacha");
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn an_id_token_for_another_nonce_is_refused() {
    let (chat, oidc) = start(Store::Embedded, true).await;
    let (session, url) = chat.client.begin_oidc(&oidc.issuer).await;
    let callback = oidc.authorize(&url.replace("nonce=", "nonce=other"), Some("s1")).await;
    assert_eq!(chat.client.http.get(&callback).await.status, 403);
    assert_eq!(chat.client.collect(&session).await.status, 401);
    let logs = chat.server.logs();
    assert!(logs.contains("nonce"), "{logs}");
    for value in callback.split('&').map(|pair| pair.split_once('=').unwrap().1) {
        assert!(!logs.contains(value), "{logs}");
    }
}
