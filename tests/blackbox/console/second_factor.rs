//! Enrolling, recovery codes, and the setting that requires a second factor.

use serde_json::json;

use super::{Console, scan};
use crate::support::ldap::PASSWORD;
use crate::support::site::Store;

const SETUP: &str = "/account/second-factor/setup";

on_each_store!(a_second_factor_counts_once_it_is_confirmed_and_each_code_works_once);
async fn a_second_factor_counts_once_it_is_confirmed_and_each_code_works_once(store: Store) {
    let console = Console::start(store, json!({})).await;
    console.add("alice", &[]).await;
    let (mut alice, mut earlier) = (console.signed_in("alice").await, console.signed_in("alice").await);
    let app = scan(&alice.get(SETUP).await);
    assert_ne!(app.secret, scan(&earlier.get(SETUP).await).secret);
    alice.post(SETUP, &[("code", &app.wrong_code())]).await.refuses("code", "That code is wrong");
    assert_eq!(console.chat_login("alice", PASSWORD).await, "ok");

    let code = app.code(0);
    let recovery = alice.post(SETUP, &[("code", &code)]).await.all("<li><code>(.*?)<");
    assert_eq!(recovery.len(), 10);
    assert!(alice.is_signed_in().await && !earlier.is_signed_in().await);
    assert_eq!(console.chat_login("alice", PASSWORD).await, "challenge");

    let mut again = console.visitor();
    let step = again.sign_in("alice", PASSWORD).await;
    assert!(!again.is_signed_in().await);
    again.give_code(&step, &code).await.refuses("code", "used before");
    again.give_code(&step, &recovery[0].to_uppercase()).await.leads_to("/account");
    again.give_code(&step, &recovery[1]).await.says(410, "expired");

    let step = again.sign_in("alice", PASSWORD).await;
    again.give_code(&step, &recovery[0]).await.refuses("code", "wrong");
    alice.post("/account/second-factor/codes", &[]).await.says(200, "Save your recovery codes");
    for old in &recovery[1..5] {
        again.give_code(&step, old).await.refuses("code", "wrong");
    }
    again.give_code(&step, &app.code(1)).await.says(429, "too many attempts");
}

on_each_store!(whoever_must_have_a_second_factor_can_do_nothing_but_enrol_and_cannot_remove_it);
async fn whoever_must_have_a_second_factor_can_do_nothing_but_enrol_and_cannot_remove_it(store: Store) {
    let console = Console::start(store, json!({"second_factor": {"required": true}})).await;
    console.add("alice", &[]).await;
    assert_eq!(console.chat_login("alice", PASSWORD).await, "denied");
    let mut alice = console.signed_in("alice").await;
    alice.get("/account").await.leads_to(SETUP);
    alice.post("/account/password", &super::change_password(PASSWORD, super::NEW_PASSWORD)).await.leads_to(SETUP);

    let app = scan(&alice.get(SETUP).await);
    alice.post(SETUP, &[("code", &app.code(0))]).await.says(200, "Your second factor is on");
    alice.post("/account/second-factor/remove", &[]).await.says(403, "required");
    assert_eq!(console.chat_login("alice", &format!("{PASSWORD}:{}", app.code(1))).await, "ok");
}

#[tokio::test]
async fn an_export_carries_admins_and_recovery_codes_to_another_key_but_no_session() {
    let (old, new) =
        tokio::join!(Console::start(Store::Embedded, json!({})), Console::start(Store::Embedded, json!({})));
    old.add("alice", &[]).await;
    old.run(&["console", "admin", "add", "alice"]).await;
    let mut before = old.signed_in("alice").await;
    let app = scan(&before.get(SETUP).await);
    let recovery = before.post(SETUP, &[("code", &app.code(0))]).await.all("<li><code>(.*?)<");
    let export = old.run(&["export", "-"]).await;
    assert!(!export.contains("web.session") && !export.contains(&recovery[0]));
    new.site.run_with_stdin(&["import", "-"], export).await.success();

    let mut alice = new.visitor();
    let step = alice.sign_in("alice", PASSWORD).await;
    alice.give_code(&step, &recovery[0]).await.leads_to("/account");
    alice.get("/admin").await.says(200, "Status");
}
