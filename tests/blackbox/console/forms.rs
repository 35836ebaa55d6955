//! Forms that are sent twice, from an old tab, late, or through a proxy.

use reqwest::Method;
use serde_json::json;

use super::{Console, NEW_PASSWORD, change_password, scan};
use crate::support::ldap::PASSWORD;
use crate::support::postgres::Database;
use crate::support::raw::Connection;
use crate::support::site::{Site, Store};
use crate::support::visitor::{Page, Visitor};

/// Sends the form twice at once, and once more with the cookie that it gave. All answers must be the same.
async fn thrice(visitor: &mut Visitor, page: &Page, path: &str, fields: &[(&str, &str)]) -> Page {
    let mut twin = visitor.clone();
    twin.get("/assets/icon.svg").await;
    let (first, second) = tokio::join!(visitor.submit(page, path, fields), twin.submit(page, path, fields));
    assert_eq!(visitor.cookie, twin.cookie);
    for other in [second, visitor.submit(page, path, fields).await] {
        assert_eq!(
            (other.status, other.header("location"), &other.body),
            (first.status, first.header("location"), &first.body)
        );
    }
    first
}

on_each_store!(a_form_that_is_sent_again_is_acted_on_once_and_answered_alike);
async fn a_form_that_is_sent_again_is_acted_on_once_and_answered_alike(store: Store) {
    let (console, login) = (Console::start(store, json!({})).await, [("login", "alice"), ("password", NEW_PASSWORD)]);
    console.add("alice", &[]).await;
    let mut alice = console.signed_in("alice").await;
    let page = alice.get("/account/password").await;
    let changed = thrice(&mut alice, &page, "/account/password", &change_password(PASSWORD, NEW_PASSWORD)).await;
    changed.leads_to("/account?done=password");

    let page = alice.get("/account/second-factor/setup").await;
    let enrolled = thrice(&mut alice, &page, &page.action(), &[("code", &scan(&page).code(0))]).await;
    enrolled.says(200, "Save your recovery codes");
    let page = alice.get("/account/second-factor").await;
    let codes = thrice(&mut alice, &page, "/account/second-factor/codes", &[]).await.all("<li><code>(.*?)<");

    let (mut other, mut next_person) = (console.visitor(), alice.clone());
    let form = other.get("/login").await;
    let step = thrice(&mut other, &form, "/login", &login).await;
    let code = [("step", &*step.input("step")), ("code", &codes[0])];
    thrice(&mut other, &step, "/login/code", &code).await.leads_to("/account");
    other.get("/account").await.says(200, "9 unused");

    next_person.post("/logout", &[]).await;
    next_person.submit(&page, "/account/second-factor/codes", &[]).await.says(403, "That form has expired");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_late_reload_changes_nothing_and_shows_no_secret() {
    let database = Database::new();
    let console = Console::on(Site::new().with(database.settings()), 1, json!({})).await;
    console.run(&["consumer", "create", "chat"]).await;
    let (mut admin, path) = (console.operator().await, "/admin/consumers/rotate?name=chat");
    let page = admin.get(path).await;
    let secret = admin.submit(&page, path, &[]).await.all(r#"class="secret">(.*?)<"#).pop().unwrap();
    assert!(!database.sql("SELECT * FROM records").contains(&secret));

    database.sql(
        "UPDATE records SET content = regexp_replace(content, '(given_at\":\")\\d{4}', '\\12020') WHERE kind = 'web.answer'",
    );

    admin.submit(&page, path, &[]).await.says(410, "That was done already");
    assert_eq!(console.site.run(&["consumer", "create", "chat", "--json"]).await.json()["secret"], secret);
}

#[tokio::test]
async fn an_old_tab_signs_in_and_out_but_does_not_act_for_the_next_person() {
    let console = Console::start(Store::Embedded, json!({})).await;
    let mut browser = console.visitor();
    for login in ["alice", "bob"] {
        console.add(login, &[]).await;
    }
    let second_tab = browser.get("/login").await;
    browser.sign_in("alice", PASSWORD).await;
    let alices_tab = browser.get("/account").await;

    browser.submit(&second_tab, "/login", &[("login", "bob"), ("password", PASSWORD)]).await.leads_to("/account");

    browser.submit(&alices_tab, "/account/sessions/end-others", &[]).await.says(403, "That form has expired");
    for _ in 0..2 {
        browser.submit(&alices_tab, "/logout", &[]).await.leads_to("/login?done=signed-out");
        assert!(!browser.is_signed_in().await);
    }
}

#[tokio::test]
async fn a_proxy_may_forbid_the_referrer() {
    let console = Console::start(Store::Embedded, json!({"console": {"confirm_after": "1ns"}})).await;
    console.add("alice", &[]).await;
    let mut alice = console.signed_in("alice").await;
    let page = alice.get("/account/password").await;
    for (site, location) in [("cross-site", ""), ("same-origin", "/login/confirm?next=%2Faccount%2Fpassword")] {
        let request = alice.request(Method::POST, "/account/second-factor/codes").header("Origin", "null");
        let request = request.header("Sec-Fetch-Site", site).form(&["csrf", "here"].map(|it| (it, page.input(it))));
        assert_eq!(alice.send(request).await.header("location"), location);
    }
}

#[tokio::test]
async fn whoever_signs_in_again_during_enrolment_is_told_to_scan_again() {
    let mut console = Console::start(Store::Embedded, json!({})).await;
    console.add("alice", &[]).await;
    let mut alice = console.signed_in("alice").await;
    let page = alice.get("/account/second-factor/setup").await;
    assert!(!alice.submit(&page, &page.action(), &[("code", "0")]).await.body.contains("scan again"));
    console.reload(json!({"console": {"confirm_after": "1ns"}})).await;
    let detour = alice.submit(&page, &page.action(), &[("code", &scan(&page).code(0))]).await;
    console.reload(json!({"console": {"confirm_after": null}})).await;

    let back = alice.post(detour.header("location"), &[("login", "alice"), ("password", PASSWORD)]).await;

    alice.get(back.header("location")).await.says(200, "scan again");
}

#[tokio::test]
async fn a_slip_gets_words_that_lead_on() {
    let console = Console::start(Store::Embedded, json!({})).await;
    let page = console.add("alice", &[]).await;
    console.run(&["console", "admin", "add", "alice"]).await;
    let (mut alice, mut again) = (console.signed_in_with_code("alice").await, console.visitor());

    alice.get("/admin/").await.leads_to("/admin");
    alice.get("//example.org/").await.leads_to("/account");
    alice.post("/account/password", &change_password(PASSWORD, PASSWORD)).await.refuses("new", "your current password");
    alice.post(&format!("{page}/suspend"), &[]).await.says(403, "cannot suspend yourself");
    let step = again.sign_in("alice", PASSWORD).await;
    again.give_code(&step, "aaaa-bbbb-cccc-dddd").await.refuses("code", "That recovery code is wrong");

    let consumer = [("name", "script"), ("groups", "admn")];
    let asked = alice.post("/admin/consumers/new", &consumer).await;
    asked.refuses("groups", "“admn” opens nothing");
    alice
        .post("/admin/consumers/new", &[consumer[0], consumer[1], ("asked", &asked.input("asked"))])
        .await
        .says(200, "The secret of script");
}

#[tokio::test]
async fn a_form_whose_body_comes_after_its_head_is_read() {
    let console = Console::start(Store::Embedded, json!({})).await;
    let mut connection = Connection::open(console.addresses[0]).await;
    let head = "POST /login HTTP/1.1\r\nHost: auth.example.org\r\nContent-Length: 6\r\nExpect: 100-continue\r\n\r\n";
    assert_eq!(connection.exchange(head).await.status, 100);
    assert!(connection.exchange("csrf=x").await.body.contains("That form has expired"));
}
