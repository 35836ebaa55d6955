//! What admins are shown: the audit table, the counts of logins, and why a login fails.

use serde_json::json;

use super::Console;
use crate::support::eventually;
use crate::support::ldap::PASSWORD;
use crate::support::site::{Site, Store};
use crate::support::visitor::Page;

fn actions(page: &Page) -> Vec<String> {
    page.all("<td><code>(.*?)<")
}

on_each_store!(the_audit_table_names_the_admin_and_no_flood_of_refusals_empties_it_of_changes);
async fn the_audit_table_names_the_admin_and_no_flood_of_refusals_empties_it_of_changes(store: Store) {
    let console = Console::start(store, json!({"console": {"audit_entries": 10}})).await;
    let bob = console.add("bob", &[]).await;
    console.add("alice", &[]).await;
    console.run(&["console", "admin", "add", "alice"]).await;
    let mut alice = console.signed_in_with_code("alice").await;
    alice.post(&format!("{bob}/suspend"), &[]).await;
    for number in 0..40 {
        console.servers[number % console.servers.len()].tinode().auth(&format!("nobody{number}:guess")).await;
    }
    // A replica saves what it holds before it lists.
    alice.get("/admin/audit").await;
    assert_eq!(actions(&alice.get("/admin/audit?outcome=refused").await), ["login"; 10]);
    assert_eq!(actions(&alice.get("/admin/audit?who=BOB").await), ["account.suspend", "account.create"]);
    let by_alice = alice.get("/admin/audit?who=alice&action=account.suspend").await;
    assert_eq!(by_alice.all("<bdi>(.*?)<"), ["bob", "alice"]);
    assert!(!alice.get("/admin/audit").await.body.contains("nobody"));
    let logs: String = console.servers.iter().map(crate::support::server::Server::logs).collect();
    assert!(logs.contains(r#"action="account.suspend" who="bob" outcome="ok" door="console" caller="alice""#));
}

on_each_store!(events_and_counts_outlast_a_restart_and_include_commands_without_a_service);
async fn events_and_counts_outlast_a_restart_and_include_commands_without_a_service(store: Store) {
    let site = Site::on(store).with(json!({"console": {"listen": "127.0.0.1:0"}}));
    site.add_account("bob", PASSWORD).await;
    let server = site.start().await;
    for password in [PASSWORD, PASSWORD, "guess"] {
        server.tinode().auth(&format!("bob:{password}")).await;
    }
    server.stop().await;

    let console = Console::on(site, 1, json!({})).await;
    let mut admin = console.operator().await;
    assert_eq!(actions(&admin.get("/admin/audit?who=bob").await), ["login", "account.create"]);
    // The link is a login too.
    assert_eq!(admin.get("/admin").await.all(r#"class="figure">(\d+)"#), ["3", "1", "0"]);
}

on_each_store!(the_login_check_names_the_cause_and_is_no_attempt);
async fn the_login_check_names_the_cause_and_is_no_attempt(store: Store) {
    let console = Console::start(store, json!({})).await;
    let (bob, mut admin) = (console.add("bob", &[]).await, console.operator().await);
    for _ in 0..6 {
        admin.get("/admin/doctor?login=BOB").await.says(200, "Nothing here stops them");
    }
    for _ in 0..5 {
        assert_eq!(console.chat_login("bob", "guess").await, "failed");
    }
    console.chat_login("bop", PASSWORD).await;
    console.run(&["account", "suspend", "bob"]).await;
    let page = eventually("the refusals", async || {
        Some(admin.get("/admin/doctor?login=bob").await).filter(|page| actions(page).len() == 5)
    })
    .await;
    assert_eq!(page.all(r"Fails</span>\s*<strong>(.*?)<"), ["Account", "Lock"]);
    page.says(200, "wrong password");
    admin.post(&format!("{bob}/unlock"), &[]).await;
    admin.post(&format!("{bob}/resume"), &[]).await;
    assert_eq!(console.chat_login("bob", PASSWORD).await, "ok");

    let mistyped = admin.get("/admin/doctor?login=bop").await;
    mistyped.says(200, "No account has this login");
    mistyped.says(200, "unknown login");
}
