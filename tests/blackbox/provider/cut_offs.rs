//! What an account's cut-off does to its sign-ins at clients.

use std::sync::atomic::Ordering;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::inbox::start;
use crate::support::eventually;
use crate::support::ldap::PASSWORD;
use crate::support::site::Store;
use crate::support::totp::Authenticator;

on_each_store!(a_quick_resume_or_an_outage_loses_no_logout_and_a_later_sign_in_gets_none);
async fn a_quick_resume_or_an_outage_loses_no_logout_and_a_later_sign_in_gets_none(store: Store) {
    let (provider, inbox) = start(store).await;
    let (_, stolen) = provider.tokens(&mut provider.signed_in("alice").await, &[]).await;
    inbox.status.store(503, Ordering::Relaxed);
    let api = provider.servers[0].http();
    let pair = provider.site.run(&["consumer", "create", "script", "--groups", "admin", "--json"]).await.json();
    let pair = format!("{}:{}", pair["key"].as_str().unwrap(), pair["secret"].as_str().unwrap());
    let api = api.authorized(&format!("Basic {}", STANDARD.encode(pair.as_bytes())));
    for action in ["suspend", "resume"] {
        let path = format!("/v1/accounts/alice/{action}");
        // Another replica may have made the consumer.
        eventually(action, async || (api.post(&path, &serde_json::Value::Null).await.status == 200).then_some(()))
            .await;
    }
    let mut owner = provider.signed_in("alice").await;
    let (fresh, _) = provider.tokens(&mut owner, &[]).await;
    owner.get("/account").await.says(200, r#"</bdi> <span class="badge warn">Not yet confirmed"#);

    inbox.status.store(200, Ordering::Relaxed);

    let is_settled = async || (!owner.get("/account").await.body.contains("confirmed")).then_some(());
    eventually("the confirmation", is_settled).await;
    inbox.expect(&provider, &[&stolen]).await;
    assert_eq!(provider.userinfo(&fresh).await.status, 200);
}

#[tokio::test]
async fn a_new_password_ends_the_apps_unless_its_box_is_unticked() {
    let (provider, inbox) = start(Store::Embedded).await;
    let (mut here, mut there) = (provider.signed_in("alice").await, provider.signed_in("alice").await);
    let (_, claims) = provider.tokens(&mut there, &[]).await;
    let form = |old, new| [("password", old), ("new", new), ("repeat", new), ("has_box", "yes"), ("sign_out", "yes")];

    here.post("/account/password", &form(PASSWORD, "In between 2")[..4]).await.leads_to("/account?done=password-only");
    inbox.expect(&provider, &[]).await;
    assert!(there.is_signed_in().await);

    here.post("/account/password", &form("In between 2", PASSWORD)).await.leads_to("/account?done=password");
    inbox.expect(&provider, &[&claims]).await;
    assert!(!there.is_signed_in().await);
    let says_ended = async || here.get("/account?done=password").await.all(r"62;</bdi> <span [^>]*>(Ended)").pop();
    eventually("the page to say so", says_ended).await;
}

#[tokio::test]
async fn a_lost_phone_is_out_once_its_second_factor_is_removed() {
    let (provider, inbox) = start(Store::Embedded).await;
    let (app, mut phone) = (Authenticator::enrol(&provider.site, "alice").await, provider.visitor());
    let step = phone.sign_in("alice", PASSWORD).await;
    phone.give_code(&step, &app.code(0)).await.leads_to("/account");
    let (tokens, claims) = provider.tokens(&mut phone, &[]).await;
    inbox.expect(&provider, &[]).await;

    provider.site.run(&["account", "totp", "remove", "alice"]).await.success();

    assert!(!phone.is_signed_in().await);
    assert_eq!(provider.userinfo(&tokens).await.status, 401);
    inbox.expect(&provider, &[&claims]).await;
}
