//! Who gets into `/admin`, and what needs a recent sign-in.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::Console;
use crate::support::ldap::PASSWORD;
use crate::support::site::Store;

/// The forms that need a recent sign-in.
fn sensitive(account: &str) -> Vec<String> {
    let of_account = "resume password rename totp-enrol totp-remove login-token oidc-connect oidc-disconnect \
                      email address-remove level link unlink hand-over admin-add admin-remove help-desk-add delete";
    let of_consumer =
        ["new", "groups", "rotate", "delete"].map(|action| format!("/admin/consumers/{action}?name=chat"));
    let of_account = of_account.split(' ').map(|action| format!("{account}/{action}"));
    of_account.chain(of_consumer).chain(["/admin/accounts/new", "/admin/sync/approve"].map(str::to_owned)).collect()
}

#[tokio::test]
async fn only_an_admin_with_a_second_factor_opens_any_admin_page() {
    let console = Console::start(Store::Embedded, json!({})).await;
    let account = console.add("alice", &[]).await;
    console.add("root", &["--level", "root"]).await;
    console.run(&["console", "admin", "add", "alice"]).await;
    let (mut stranger, mut root) = (console.visitor(), console.signed_in_with_code("root").await);
    let mut alice = console.signed_in("alice").await;
    let pages = [
        "",
        "/access",
        "/access/csv",
        "/accounts",
        "/audit",
        "/consumers",
        "/doctor",
        "/doctor/account",
        "/sync",
        "/sync/run",
        "/sync/dry-run",
    ]
    .map(|page| format!("/admin{page}"));
    for path in sensitive(&account).iter().chain(&pages).chain([
        &account,
        &format!("{account}/suspend"),
        &format!("{account}/sign-out"),
    ]) {
        for page in [stranger.get(path).await, stranger.post(path, &[]).await] {
            assert!(page.header("location").starts_with("/login"), "{path}: {page:?}");
        }
        for (visitor, why) in [(&mut root, "for admins"), (&mut alice, "need a second factor")] {
            visitor.get(path).await.says(403, why);
            visitor.post(path, &[]).await.says(403, why);
        }
    }
    let mut alice = console.signed_in_with_code("alice").await;
    alice.get("/admin").await.says(200, "Status");
    console.run(&["console", "admin", "remove", "alice"]).await;
    alice.get("/admin").await.says(403, "for admins");
}

#[tokio::test]
async fn a_sensitive_change_needs_a_recent_sign_in() {
    let console = Console::start(Store::Embedded, json!({"console": {"confirm_after": "1ns"}})).await;
    let bob = console.add("bob", &[]).await;
    console.add("alice", &[]).await;
    console.run(&["console", "admin", "add", "alice"]).await;
    let (mut alice, mut operator) = (console.signed_in_with_code("alice").await, console.operator().await);
    for path in sensitive(&bob) {
        alice.post(&path, &[]).await.leads_to("/login/confirm");
        operator.post(&path, &[]).await.says(403, "needs a new link");
    }
    for action in ["setup", "codes", "remove"] {
        let page = alice.post(&format!("/account/second-factor/{action}"), &[]).await;
        assert!(page.header("location").starts_with("/login/confirm"), "{page:?}");
    }
    assert_eq!(console.chat_login("bob", PASSWORD).await, "ok");
    alice.post(&format!("{bob}/sign-out"), &[]).await.leads_to(&format!("{bob}?done=sign-out"));
    alice.post(&format!("{bob}/suspend"), &[]).await.leads_to(&format!("{bob}?done=suspend"));
    assert_eq!(console.chat_login("bob", PASSWORD).await, "denied");
}

on_each_store!(a_link_works_once_only_at_the_press_of_its_button_and_no_consumer_can_get_one);
async fn a_link_works_once_only_at_the_press_of_its_button_and_no_consumer_can_get_one(store: Store) {
    let console = Console::start(store, json!({})).await;
    let (token, mut preview, mut operator) = (console.link_token().await, console.visitor(), console.visitor());
    preview.get(&format!("/link?token={token}")).await.says(200, "Continue");
    preview.get("/admin").await.leads_to("/login?next=%2Fadmin");
    operator.post("/link", &[("token", &token)]).await.leads_to("/admin");
    operator.get("/admin").await.says(200, "What to do next");
    preview.post("/link", &[("token", &token)]).await.says(410, "no longer works");

    console.add("alice", &[]).await;
    let pair = console.site.run(&["consumer", "create", "script", "--groups", "admin", "--json"]).await.json();
    let pair = format!("{}:{}", pair["key"].as_str().unwrap(), pair["secret"].as_str().unwrap());
    let api = console.servers[0].http().authorized(&format!("Basic {}", STANDARD.encode(pair.as_bytes())));
    assert_eq!(api.get("/v1/accounts?q=LIC").await.json()["accounts"][0]["login"], "alice");
    for path in ["/v1/console/link", "/v1/accounts/alice/admin"] {
        assert!(!api.post(path, &json!({})).await.body.contains("token"));
    }
    assert_eq!(console.run(&["console", "admin", "list"]).await, "Nobody is named.\n");
}
