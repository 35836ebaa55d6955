//! Sync's page in the console.

use serde_json::json;

use super::{BY_HAND, Office, held, sync};
use crate::support::browser::Browser;
use crate::support::ldap::delete;
use crate::support::slapd::{Slapd, user_dn};

#[tokio::test]
#[ignore = "needs Chromium, slapd and Prosody"]
async fn an_admin_sees_a_dry_run_and_approves_only_those_whom_the_page_has_shown() {
    let (browser, slapd) = tokio::join!(Browser::start(), Slapd::start());
    let settings = json!({
        "directories": [slapd.directory(json!({}))],
        "sync": {"guard": {"count": 1, "percent": 10}},
        "console": {"listen": "127.0.0.1:0"},
    });
    let office = Office::start(settings, BY_HAND).await;
    let mut sessions = Vec::new();
    for login in ["u0", "u1", "u2"] {
        slapd.add_user(login, "");
        sessions.push(office.log_in(login).await);
    }
    slapd.apply(&(delete(&user_dn("u0")) + &delete(&user_dn("u1"))));

    browser.open(office.site.run(&["console", "link"]).await.success().trim()).await;
    browser.press("Continue").await;
    browser.wait_for_text("prosody is up").await;
    browser.press("See its runs").await;
    browser.press("Dry run").await;
    browser.expect_accessible("dry-run", "The guard would hold").await;
    assert!(held(&sync(&office.site, "status").await).is_empty());
    browser.press("Sync").await;
    browser.press("Run now").await;
    browser.wait_for_text("Approve 2 changes").await;
    assert!(sessions[0].is_open().await);

    slapd.apply(&delete(&user_dn("u2")));
    assert_eq!(held(&sync(&office.site, "run").await).len(), 3);
    browser.press("Approve 2 changes").await;
    browser.expect_accessible("sync", "Approve 1 change").await;
    assert_eq!(browser.texts("tbody th").await, ["u2"]);
    assert_eq!(
        [sessions[0].is_open().await, sessions[1].is_open().await, sessions[2].is_open().await],
        [false, false, true]
    );
    browser.press("Each action is in the audit trail").await;
    browser.wait_for_text("sync.approve").await;
    assert_eq!(browser.texts("td code").await, ["sync.shut_out", "sync.shut_out", "sync.approve", "sync.approve"]);

    // The newcomer gets the leaver's chat user only from an admin.
    slapd.add_user("u0", "");
    assert!(office.try_log_in("u0").await.is_err());
    browser.press("Login check").await;
    browser.fill("Login", "u0\n").await;
    browser.press("Open the account").await;
    browser.press("Hand the chat users over").await;
    browser.wait_for_text("This is for u0").await;
    browser.press("Hand the chat users over").await;
    browser.wait_for_text("The chat users are handed over").await;
    office.log_in("u0").await;
}
