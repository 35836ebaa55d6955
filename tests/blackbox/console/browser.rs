//! Every flow in Chromium, with axe-core on each kind of page.

use std::time::Duration;

use serde_json::json;

use super::company::with_company;
use super::directory::SELF_SERVICE;
use super::{Console, NEW_PASSWORD};
use crate::support::browser::Browser;
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, replace};
use crate::support::postgres::Database;
use crate::support::relay::Relay;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Options, POLICY, Slapd, user_dn};
use crate::support::smtp::Smtp;
use crate::support::totp::Authenticator;

async fn sign_in(browser: &Browser, login: &str, password: &str) {
    browser.fill("Login", login).await;
    browser.fill("Password", password).await;
    browser.press("Sign in").await;
}

async fn choose_password(browser: &Browser, new: &str) {
    browser.fill("New password", new).await;
    browser.fill("Repeat", new).await;
    browser.keys("\n").await;
}

/// From the page with the QR code to the recovery codes.
async fn enrol(browser: &Browser) {
    let app = Authenticator { secret: browser.texts("code.secret").await.concat().replace(' ', "") };
    browser.fill("Code", &app.code(0)).await;
    browser.press("Turn on").await;
    browser.wait_for_text("Save your recovery codes").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn people_look_after_their_own_sign_in() {
    let (browser, smtp) = tokio::join!(Browser::start(), Smtp::start());
    let public = json!({"listen": "127.0.0.1:0", "server_name": "example.org", "smtp": smtp.settings});
    let console = Console::start(Store::Embedded, json!({"console": {"base_url": null}, "public": public})).await;
    console.add("alice", &["--name", "Alice Adams", "--email", "alice@example.org"]).await;
    let base = format!("http://{}", console.addresses[0]);

    browser.open(&base).await;
    browser.wait_for("document.activeElement.name == 'login'").await;
    browser.keys("alice\tforgotten\n").await;
    browser.expect_accessible("sign-in", "The login or the password is wrong.").await;
    assert_eq!(browser.run("return [login.value, document.activeElement.name]").await, json!(["alice", "password"]));
    browser.press("Forgot your password?").await;
    browser.expect_accessible("forgot", "Reset your password").await;
    browser.fill("Login", "alice").await;
    browser.press("Send the link").await;
    browser.wait_for_text("Check your mail").await;
    let mail = eventually("the mail", async || smtp.mails("alice@example.org").pop()).await;
    browser.open(mail["text"].as_str().unwrap().lines().find(|line| line.starts_with(&base)).unwrap()).await;
    choose_password(&browser, "short").await;
    browser.expect_accessible("reset", "A password needs at least").await;
    choose_password(&browser, NEW_PASSWORD).await;
    browser.wait_for_text("Your password is changed").await;
    sign_in(&browser, "alice", NEW_PASSWORD).await;

    browser.press("Change password").await;
    browser.expect_accessible("password", "Change your password").await;
    browser.fill("Current password", NEW_PASSWORD).await;
    choose_password(&browser, PASSWORD).await;
    browser.wait_for_text("Your password is changed").await;

    let chat = console.servers[0].public().await;
    let login = json!({"user": "alice", "password": PASSWORD, "initial_device_display_name": "Element on a phone"});
    let token = chat.post("/_matrix/client/v3/login", &login).await.json()["access_token"].take();
    let whoami = async || {
        chat.authorized(&format!("Bearer {}", token.as_str().unwrap()))
            .get("/_matrix/client/v3/account/whoami")
            .await
            .status
    };
    browser.open(&format!("{base}/account")).await;
    browser.expect_accessible("account", "Element on a phone").await;
    assert_eq!(whoami().await, 200);
    browser.press("End the session of Element on a phone").await;
    browser.wait_for_text("That device is signed out").await;
    assert_eq!(whoami().await, 401);

    browser.press("Set up a second factor").await;
    browser.expect_accessible("enrol", "Scan this").await;
    enrol(&browser).await;
    browser.expect_accessible("recovery-codes", "not shown again").await;
    let codes = browser.texts(".secret code").await;
    browser.press("Sign out").await;
    browser.wait_for_text("You have signed out").await;
    sign_in(&browser, "alice", PASSWORD).await;
    browser.expect_accessible("code", "Type your code").await;
    browser.keys(&format!("{}\n", codes[0])).await;
    browser.press("Manage your second factor").await;
    browser.expect_accessible("second-factor", "9 left").await;
    browser.press("Remove second factor").await;
    browser.expect_accessible("remove-second-factor", "Remove your second factor?").await;
    browser.press("Remove it").await;
    browser.wait_for_text("Your second factor is removed").await;

    chat.post("/_matrix/client/v3/login", &login).await;
    browser.open(&format!("{base}/account")).await;
    browser.press("Sign out everywhere").await;
    browser.expect_accessible("own-sign-out", "Earlier sessions").await;
    browser.wait_for_text("No device is listed").await;
    browser.open(&format!("{base}/admin")).await;
    browser.expect_accessible("problem", "These pages are for admins").await;
}

/// Gives the chart the 23 hours that a test cannot wait for.
fn add_earlier_logins(database: &Database) {
    database.sql(
        r#"INSERT INTO records SELECT 'web.logins', 'sample ' || back, 1, 1, json_build_object(
               'hour', to_char(now() AT TIME ZONE 'UTC' - back * interval '1 hour', 'YYYY-MM-DD"T"HH24":00:00Z"'),
               'accepted', (14 + 190 * power(sin(back / 7.0), 4) + back % 3 * 9)::int, 'refused', 2 + back * 7 % 11,
               'unavailable', CASE back WHEN 8 THEN 6 ELSE 0 END), false, false
           FROM generate_series(1, 23) AS back"#,
    );
}

#[tokio::test]
#[ignore = "needs Chromium, slapd and PostgreSQL"]
async fn an_operator_sets_a_site_up_and_an_admin_runs_it() {
    let (browser, slapd) =
        tokio::join!(Browser::start(), Slapd::with(Options { database: SELF_SERVICE, ..Options::default() }));
    let (database, directory) = (Database::new(), slapd.directory(json!({"allow_password_change": true})));
    let settings = json!({
        "console": {"base_url": null}, "directories": [directory], "local_accounts": true, "throttle": {"first_lock": "5m"},
    });
    let console = Console::on(Site::new().with(database.settings()), 2, settings).await;
    // Cookies know no ports, so one session serves both.
    let [one, other] = [0, 1].map(|replica| format!("http://{}", console.addresses[replica]));

    browser.open(console.run(&["console", "link"]).await.trim()).await;
    browser.expect_accessible("link", "Open the admin pages").await;
    browser.press("Continue").await;
    browser.expect_accessible("first-steps", "What to do next").await;
    browser.press("Check a login").await;
    browser.fill("Login", "alice\n").await;
    browser.press("Make their account now").await;
    browser.press("Make an admin").await;
    browser.wait_for_text("This is for alice").await;
    browser.press("Make an admin").await;
    browser.wait_for_text("The account is an admin").await;
    browser.press("Sign out").await;
    browser.wait_for_text("You have signed out").await;

    let alice = user_dn("alice");
    slapd.apply(&(replace(&alice, "pwdPolicySubentry", POLICY) + &replace(&alice, "pwdReset", "TRUE")));
    browser.open(&format!("{other}/admin/accounts/new")).await;
    sign_in(&browser, "alice", PASSWORD).await;
    browser.expect_accessible("renew", "Choose a new password").await;
    browser.fill("Current password", PASSWORD).await;
    choose_password(&browser, NEW_PASSWORD).await;
    browser.press("Set up a second factor").await;
    browser.wait_for_text("Scan this").await;
    enrol(&browser).await;
    browser.press("I have saved them").await;

    browser.wait_for("document.activeElement.name == 'login'").await;
    browser.keys(&format!("carol\tCarol Clark\tcarol\t{PASSWORD}\t{PASSWORD}\n")).await;
    browser.expect_accessible("new-account", "A mail address looks like").await;
    assert_eq!(browser.run("return document.forms[1].elements.name.value").await, "Carol Clark");
    browser.fill("Mail", &format!("carol@example.org\t{PASSWORD}\t{PASSWORD}\n")).await;
    browser.press("Set the level").await;
    browser.expect_accessible("level", "how far Tinode trusts").await;
    browser.choose("root").await;
    browser.press("Set the level").await;
    browser.wait_for_text("The level is set").await;
    assert_eq!(console.site.account("carol").await["level"], "root");
    browser.press("Enrol a second factor").await;
    browser.wait_for_text("It counts at once").await;
    browser.press("Enrol a second factor").await;
    browser.expect_accessible("secret", "The key of carol").await;

    console.servers[0].tinode().link("LELEQHDWbgY", &format!("bob:{PASSWORD}")).await;
    for _ in 0..5 {
        console.chat_login("bob", "guess").await;
    }
    browser.open(&format!("{one}/admin/accounts")).await;
    browser.expect_accessible("accounts", "Carol Clark").await;
    browser.fill("Part of", "brow\n").await;
    browser.wait_for("document.querySelectorAll('tbody tr').length == 1").await;
    browser.press("bob").await;
    browser.expect_accessible("admin-account", "Locked for another").await;
    browser.press("Why can’t they log in?").await;
    browser.expect_accessible("login-check", "Something stops them").await;
    browser.press("Open the account").await;
    browser.press("Unlock").await;
    browser.wait_for_text("The lock is lifted").await;
    assert_eq!(console.chat_login("bob", PASSWORD).await, "ok");
    browser.press("Sign out everywhere").await;
    browser.wait_for_text("This is for bob").await;
    browser.press("Sign out everywhere").await;
    browser.expect_accessible("admin-sign-out", "Out of our reach").await;
    browser.press("Set a password").await;
    browser.expect_accessible("admin-password", "Sign out everywhere else").await;

    browser.open(&format!("{other}/admin/consumers")).await;
    browser.press("Add a consumer").await;
    browser.fill("Name", "tinode\n").await;
    browser.press("Done").await;
    browser.press("Groups of tinode").await;
    browser.fill("Groups", "chat, metrics\n").await;
    browser.expect_accessible("consumers", "The consumer has its new groups").await;
    browser.press("Delete tinode").await;
    browser.press("Delete the consumer").await;
    browser.wait_for_text("There is no consumer yet").await;

    browser.press("Sync").await;
    browser.wait_for_text("Sync is off").await;
    browser.press("Access report").await;
    browser.expect_accessible("access-report", "Carol Clark").await;
    browser.press("Audit trail").await;
    browser.expect_accessible("audit", "consumer.delete").await;
    browser.choose("Consumers").await;
    browser.fill("Part of", "alice\n").await;
    browser.wait_for("document.querySelectorAll('tbody tr').length == 3").await;

    add_earlier_logins(&database);
    browser.open(&format!("{one}/admin")).await;
    browser.expect_accessible("status", "Logins in the last 24 hours").await;
    assert_eq!(browser.texts("h3").await.iter().filter(|title| title.starts_with("Replica")).count(), 2);
    assert!(browser.texts(".chart rect").await.len() > 2 * 23);
}

/// The second click comes while the first one's answer is on its way.
async fn double_click(browser: &Browser, text: &str) {
    let button = format!("[...document.querySelectorAll('button')].find(it => it.textContent == {})", json!(text));
    browser.wait_for(&format!("{button} != null")).await;
    browser.run(&format!("const it = {button}; it.click(); setTimeout(() => it.click(), 150)")).await;
}

#[tokio::test]
#[ignore = "needs Chromium and slapd"]
async fn double_clicks_on_a_slow_line_work_under_a_path_and_the_companys_name() {
    let (browser, slapd) = tokio::join!(Browser::start(), Slapd::start());
    let settings = json!({"console": {"base_url": "http://127.0.0.1/auth"}, "local_accounts": true});
    let console = Console::on(with_company(Site::new()).with(slapd.settings()), 1, settings).await;
    console.add("carol", &[]).await;
    console.run(&["console", "admin", "add", "carol"]).await;
    let relay = Relay::to(console.addresses[0]).await;
    relay.delay("POST", Duration::from_millis(300));
    let base = format!("http://{}/auth", relay.address);
    let sign_in = async |password| {
        browser.fill("Login", "carol").await;
        browser.fill("Password", password).await;
        double_click(&browser, "Sign in").await;
    };

    browser.open(&base).await;
    browser.expect_accessible("company-sign-in", "Need help? help@example.org").await;
    assert_eq!(browser.run("return document.querySelector('.logo').naturalWidth > 0").await, true);
    sign_in(PASSWORD).await;
    browser.press("Change password").await;
    browser.fill("Current password", PASSWORD).await;
    browser.fill("New password", NEW_PASSWORD).await;
    browser.fill("Repeat", NEW_PASSWORD).await;
    double_click(&browser, "Change password").await;
    browser.wait_for_text("Your password is changed").await;

    browser.press("Set up a second factor").await;
    browser.wait_for_text("Scan this").await;
    let app = Authenticator { secret: browser.texts("code.secret").await.concat().replace(' ', "") };
    browser.fill("Code", &app.code(0)).await;
    double_click(&browser, "Turn on").await;
    browser.wait_for_text("Save your recovery codes").await;
    let codes = browser.texts(".secret code").await;
    browser.reload().await;
    assert_eq!(browser.texts(".secret code").await, codes);
    double_click(&browser, "Sign out").await;
    browser.wait_for_text("You have signed out").await;
    sign_in(NEW_PASSWORD).await;
    browser.fill("Code", &codes[0]).await;
    double_click(&browser, "Continue").await;
    browser.wait_for_text("9 unused recovery codes").await;

    browser.open(&format!("{base}/admin/consumers/new")).await;
    browser.fill("Name", "tinode").await;
    double_click(&browser, "Add a consumer").await;
    browser.wait_for_text("The secret of tinode").await;
    browser.open(&format!("{base}/admin/accounts?q=o")).await;
    browser.expect_accessible("company-accounts", "No account yet").await;
    let posts = |path: &str| relay.count(&format!("POST /auth{path} "));
    assert_eq!([posts("/login"), posts("/account/password"), posts("/admin/consumers/new")], [4, 2, 2]);
}
