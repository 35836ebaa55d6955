//! Signing in, the cookie, and what ends a session.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::Method;
use serde_json::json;

use super::{Console, NEW_PASSWORD, NEW_TWICE, change_password};
use crate::support::ldap::PASSWORD;
use crate::support::site::{Site, Store};
use crate::support::smtp::Smtp;
use crate::support::sunbird::{Sunbird, public_settings};
use crate::support::tinode::{outcome, uid};
use crate::support::visitor::ORIGIN;
use crate::support::{assert_contains, eventually};

#[tokio::test]
async fn the_console_is_off_unless_configured_and_a_first_start_says_how_to_get_in() {
    let mut site = Site::new();
    assert!(!site.start().await.stop().await.stdout.contains("console"));
    assert_contains(site.run(&["console", "link"]).await.failure(), "the console is off");

    site.configure(json!({"console": {"listen": "0.0.0.0:0"}}));
    assert_contains(site.refusal_to_start().await, "console.base_url");
    site.configure(json!({"console": {"listen": "127.0.0.1:0"}}));
    let server = site.start().await;
    assert!(server.http().get("/login").await.status >= 400);
    assert_contains(server.stop().await.stdout, "\n    chatauth console link\n");

    site.add_account("alice", PASSWORD).await;
    site.run(&["console", "admin", "add", "alice"]).await.success();
    assert_eq!(site.run(&["console", "admin", "list"]).await.success(), "alice\n");
    assert!(!site.start().await.stop().await.stdout.contains("console link"));
}

on_each_store!(a_session_ends_at_sign_out_with_the_password_and_with_the_accounts_standing);
async fn a_session_ends_at_sign_out_with_the_password_and_with_the_accounts_standing(store: Store) {
    let console = Console::start(store, json!({})).await;
    console.add("alice", &[]).await;
    let mut alice = console.signed_in("alice").await;
    let mut copy = alice.clone();
    alice.post("/logout", &[]).await.leads_to("/login?done=signed-out");
    assert!(!copy.is_signed_in().await);

    let mut alice = console.signed_in("alice").await;
    console.run(&["account", "suspend", "alice"]).await;
    console.run(&["account", "resume", "alice"]).await;
    assert!(!alice.is_signed_in().await);

    let (mut here, mut there) = (console.signed_in("alice").await, console.signed_in("alice").await);
    let id = here.get("/account").await.input("id");
    console.add("bob", &[]).await;
    console.signed_in("bob").await.post("/account/sessions/end", &[("id", &id)]).await;
    assert!(there.is_signed_in().await);
    here.post("/account/sessions/end", &[("id", &id)]).await.leads_to("/account?done=session");
    assert!(!there.is_signed_in().await);

    let (mut there, mut copy) = (console.signed_in("alice").await, here.clone());
    here.post("/account/password", &change_password("wrong", NEW_PASSWORD))
        .await
        .refuses("password", "not your current");
    here.post("/account/password", &change_password(PASSWORD, NEW_PASSWORD)).await.leads_to("/account?done=password");
    assert!(here.is_signed_in().await && !there.is_signed_in().await && !copy.is_signed_in().await);
    assert_eq!(console.chat_login("alice", NEW_PASSWORD).await, "ok");
    console.run(&["account", "delete", "alice"]).await;
    assert!(!here.is_signed_in().await);
}

#[tokio::test]
async fn the_cookie_is_new_at_sign_in_hidden_from_scripts_and_good_for_nothing_else() {
    let console = Console::start(Store::Embedded, json!({})).await;
    let tinode = console.servers[0].tinode();
    tinode.add(&uid(0), &format!("alice:{PASSWORD}")).await;
    let mut alice = console.visitor();
    alice.get("/login").await;
    let mut planted = alice.clone();
    let answer = alice.sign_in("alice", PASSWORD).await;
    assert!(answer.header("set-cookie").ends_with("; Path=/; HttpOnly; SameSite=Lax; Secure"));
    assert!(alice.is_signed_in().await && !planted.is_signed_in().await);

    let session = alice.cookie.strip_prefix("__Host-chatauth=").unwrap().to_owned();
    assert_ne!(outcome(&tinode.auth(&session).await), "ok");
    let token = tinode.generate(&uid(0)).await["byteval"].as_str().unwrap().to_owned();
    let token = String::from_utf8(STANDARD.decode(token.as_bytes()).unwrap()).unwrap();
    assert_eq!(outcome(&tinode.auth(&token).await), "ok");
    for value in [token, console.link_token().await] {
        planted.cookie = format!("__Host-chatauth={value}");
        assert!(!planted.is_signed_in().await);
    }
    let (_, secret) = session.split_once('.').unwrap();
    let stored = std::fs::read(console.site.path("data/sled/db")).unwrap();
    for text in [String::from_utf8_lossy(&stored).into_owned(), console.servers[0].logs()] {
        assert!(text.contains("alice") && !text.contains(secret) && !text.contains(PASSWORD));
    }
}

on_each_store!(the_sign_in_form_answers_unknown_and_wrong_alike_and_shares_the_chats_lock);
async fn the_sign_in_form_answers_unknown_and_wrong_alike_and_shares_the_chats_lock(store: Store) {
    let console = Console::start(store, json!({})).await;
    console.add("alice", &[]).await;
    let mut visitor = console.visitor();
    for _ in 0..5 {
        let (known, unknown) = (visitor.sign_in("alice", "a guess").await, visitor.sign_in("nobody", "a guess").await);
        known.refuses("password", "The login or the password is wrong.");
        let same = unknown.body.replace("nobody", "alice").replace(&unknown.input("once"), &known.input("once"));
        assert_eq!(known.body, same);
        assert!(known.input("login") == "alice" && !known.body.contains("a guess"));
    }
    for login in ["alice", "nobody"] {
        visitor.sign_in(login, PASSWORD).await.says(429, "too many attempts");
    }
    assert_eq!(console.chat_login("alice", PASSWORD).await, "denied");
}

#[tokio::test]
async fn a_form_needs_its_own_sessions_token_and_our_origin() {
    let console = Console::start(Store::Embedded, json!({})).await;
    console.add("alice", &[]).await;
    let (mut alice, mut other) = (console.signed_in("alice").await, console.signed_in("alice").await);
    assert!(alice.is_signed_in().await && other.is_signed_in().await);
    let (own, others) = (alice.form_token.clone(), other.form_token.clone());
    for path in ["/logout", "/login", "/link", "/account/sessions/end-others", "/admin/accounts/new"] {
        for (header, value, token) in [
            ("Origin", ORIGIN, ""),
            ("Origin", ORIGIN, &others),
            ("Origin", "https://chat.example.org", &own),
            ("Origin", "http://auth.example.org", &own),
            ("Origin", "null", &own),
            ("Sec-Fetch-Site", "same-site", &own),
        ] {
            let request = alice.request(Method::POST, path).header(header, value).form(&[("csrf", token)]);
            alice.send(request).await.says(403, "Nothing was changed");
        }
        alice.get(path).await;
    }
    assert!(alice.is_signed_in().await && other.is_signed_in().await);
}

#[tokio::test]
async fn no_page_can_be_framed_cached_or_run_a_script_and_a_sign_in_leads_only_to_our_paths() {
    let console = Console::start(Store::Embedded, json!({})).await;
    console.add("alice", &[]).await;
    let mut alice = console.visitor();
    for (next, followed) in [
        ("/admin/accounts%3Fq%3Da", "/admin/accounts?q=a"),
        ("https://chat.example.org", "/account"),
        ("//chat.example.org", "/account"),
        ("/%5Cchat.example.org", "/account"),
        ("/%09/chat.example.org", "/account"),
    ] {
        alice
            .post(&format!("/login?next={next}"), &[("login", "alice"), ("password", PASSWORD)])
            .await
            .leads_to(followed);
    }
    for path in ["/nowhere", "/login/nowhere", "/assets/nothing"] {
        alice.get(path).await.says(404, "no such page");
    }
    for (path, status) in [("/login", 200), ("/account", 200), ("/admin", 403), ("/nowhere", 404), ("/", 303)] {
        let page = alice.get(path).await;
        let policy = page.header("content-security-policy");
        assert!(policy.starts_with("default-src 'none';") && policy.contains("frame-ancestors 'none'"), "{path}");
        assert!(!policy.contains("script") && !policy.contains("unsafe"));
        assert_eq!((page.status, page.header("cache-control")), (status, "no-store"));
    }
}

on_each_store!(a_mailed_link_resets_a_password_once_and_tells_nobody_who_has_an_account, "needs Python");
async fn a_mailed_link_resets_a_password_once_and_tells_nobody_who_has_an_account(store: Store) {
    let smtp = Smtp::start().await;
    let console = Console::start(store, json!({"console": {"smtp": smtp.settings}})).await;
    console.add("alice", &["--email", "alice@example.org"]).await;
    let (mut before, mut visitor) = (console.signed_in_with_code("alice").await, console.visitor());
    for login in ["nobody", "alice"] {
        visitor.post("/forgot", &[("login", login)]).await.leads_to("/forgot?done=sent");
    }
    let mail = eventually("the mail", async || smtp.mails("alice@example.org").pop()).await;
    let path = mail["text"].as_str().unwrap().lines().find_map(|line| line.strip_prefix(ORIGIN)).unwrap();
    let token = visitor.get(path).await.input("token");
    let form = [NEW_TWICE[0], NEW_TWICE[1], ("token", &token)];
    assert!(before.is_signed_in().await);
    visitor.post("/reset", &form).await.leads_to("/login?done=reset");
    visitor.post("/reset", &form).await.says(410, "no longer works");
    assert!(!before.is_signed_in().await && !visitor.is_signed_in().await);
    visitor.sign_in("alice", NEW_PASSWORD).await.says(200, "Type your code");
}

#[tokio::test]
#[ignore = "needs Python"]
async fn no_reset_link_goes_to_an_address_that_was_removed() {
    let smtp = Smtp::start().await;
    let console = Console::start(Store::Embedded, json!({"console": {"smtp": smtp.settings}})).await;
    console.add("alice", &["--email", "old@example.org"]).await;
    let mut visitor = console.visitor();
    visitor.post("/forgot", &[("login", "alice")]).await;
    let mail = eventually("the mail", async || smtp.mails("old@example.org").pop()).await;
    let path = mail["text"].as_str().unwrap().lines().find_map(|line| line.strip_prefix(ORIGIN)).unwrap();

    console.run(&["account", "address", "remove", "alice", "email:old@example.org"]).await;

    visitor.get(path).await.says(410, "no longer works");
    visitor.post("/forgot", &[("login", "alice")]).await;
    eventually("the refusal", async || console.servers[0].logs().contains("has no mail address").then_some(())).await;
    console.run(&["account", "address", "set", "alice", "new@example.org"]).await;
    visitor.post("/forgot", &[("login", "alice")]).await;
    eventually("the mail", async || smtp.mails("new@example.org").pop()).await;
}

#[tokio::test]
#[ignore = "needs Python"]
async fn a_bot_opens_no_page_even_with_a_password() {
    let smtp = Smtp::start().await;
    let console =
        Console::start(Store::Embedded, public_settings(json!({"smtp": smtp.settings, "registration": "verified"})))
            .await;
    let sunbird = Sunbird::of(&console.servers[0]).await;
    let token = sunbird.sign_up(&smtp, "chacha").await;
    sunbird.post("registerBot", Some(&token), json!({"username": "rocket"})).await.token();
    console.site.run_with_stdin(&["account", "passwd", "rocket"], PASSWORD).await.success();
    assert_eq!(console.chat_login("rocket", PASSWORD).await, "ok");

    let mut bot = console.visitor();
    bot.sign_in("rocket", "a guess").await.refuses("password", "is wrong");
    bot.sign_in("rocket", PASSWORD).await.says(403, "bot cannot sign in");
    assert!(!bot.is_signed_in().await);
}
