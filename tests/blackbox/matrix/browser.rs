//! The fallback pages and the mailed link, in Chromium.

use serde_json::json;

use super::{PASSWORD, challenge, log_in, post, site};
use crate::support::browser::Browser;
use crate::support::peers::Peers;
use crate::support::site::Store;
use crate::support::sms::Sms;
use crate::support::smtp::Smtp;

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_password_page_tells_its_client_and_the_request_then_succeeds() {
    let site = site(Store::Embedded);
    site.add_account("alice", PASSWORD).await;
    let (server, browser) = tokio::join!(site.start(), Browser::start());
    let (http, base) = (server.public().await, format!("http://{}/_matrix/client", server.public_address().await));
    let (token, other) = (log_in(&http).await, log_in(&http).await);
    let session = challenge(&http, "account/password", &token, json!({"new_password": "new password"})).await;
    let page = format!("{base}/v3/auth/m.login.password/fallback/web?session={session}");

    // As a web view does it.
    let hook = json!({"source": "window.onAuthDone = () => { window.isDone = true; };"});
    let hook = browser.devtools("Page.addScriptToEvaluateOnNewDocument", hook).await;
    browser.open(&page).await;
    browser.expect_page("password", "set a new password").await;
    browser.fill("Current password", "wrong").await;
    browser.press("Confirm").await;
    browser.expect_page("password-wrong", "not right").await;
    assert_eq!(browser.run("return window.isDone").await, json!(null));
    let retry = json!({"new_password": "new password", "auth": {"session": session}});
    assert_eq!(post(&http, "account/password", &token, retry.clone()).await.0, 401);
    browser.fill("Current password", PASSWORD).await;
    browser.press("Confirm").await;
    browser.wait_for("window.isDone === true").await;
    browser.expect_page("done", "Done").await;

    // As a web client does it.
    browser.devtools("Page.removeScriptToEvaluateOnNewDocument", hook).await;
    browser.open(&format!("{base}/versions")).await;
    browser.run(&format!("addEventListener('message', event => window.heard = event.data); open('{page}');")).await;
    browser.wait_for("window.heard === 'authDone'").await;

    assert_eq!(post(&http, "account/password", &token, retry).await, (200, json!({})));
    assert_eq!(post(&http, "logout", &other, json!({})).await.0, 401);
    browser.open(&page).await;
    browser.expect_page("spent", "finished or has expired").await;
}

#[tokio::test]
#[ignore = "needs Chromium and Python"]
async fn a_person_signs_up_through_the_pages_and_confirms_a_mailed_link() {
    let (smtp, peers, browser) = tokio::join!(Smtp::start(), Peers::start(), Browser::start());
    let recaptcha = json!({
        "site_key": "site-key", "secret_key": "captcha-secret",
        "verify_url": format!("{}/siteverify", peers.url), "script_url": format!("{}/api.js", peers.url),
    });
    // The provider is only named on a page, and never contacted.
    let (sms, oidc) = (Sms::start().await, json!([{"name": "corp", "issuer": peers.url, "client_id": "chat"}]));
    let public = json!({"smtp": smtp.settings, "sms": sms.settings, "recaptcha": recaptcha, "oidc": oidc});
    let site = site(Store::Embedded).with(json!({"public": public}));
    let server = site.start().await;
    let (http, origin) = (server.public().await, format!("http://{}", server.public_address().await));
    let session = challenge(&http, "register", "", json!({"username": "alice", "password": PASSWORD})).await;
    let page = |stage| format!("{origin}/_matrix/client/v3/auth/m.login.{stage}/fallback/web?session={session}");
    let address = "alice.with.a.rather.long.address@mail.example.org";

    browser.open(&page("recaptcha")).await;
    browser.expect_page("captcha", "I am a person").await;
    browser.press("I am a person").await;
    browser.press("Continue").await;
    browser.expect_page("done", "Done").await;
    browser.open(&page("dummy")).await;
    browser.expect_page("dummy", "create an account").await;
    browser.open(&page("msisdn")).await;
    browser.expect_page("phone", "Phone number").await;
    browser.open(&page("email.identity")).await;
    browser.expect_page("email", "Mail address").await;
    browser.fill("Mail address", address).await;
    browser.press("Send a code").await;
    browser.expect_page("code", "Enter the code").await;
    browser.fill("Code", &smtp.code(address)).await;
    browser.press("Confirm").await;
    browser.expect_page("done", "Done").await;
    assert_eq!(
        post(&http, "register", "", json!({"auth": {"session": session}})).await.1["user_id"],
        "@alice:example.org"
    );

    site.run(&["account", "oidc", "connect", "alice", "corp", "alice-id"]).await.success();
    let closing = challenge(&http, "account/deactivate", &log_in(&http).await, json!({})).await;
    browser.open(&page("sso").replace(&session, &closing)).await;
    browser.expect_page("provider", "Continue with corp").await;

    let ask = json!({"client_secret": "s", "email": address, "send_attempt": 1});
    let sid = post(&http, "account/password/email/requestToken", "", ask).await.1["sid"].take();
    let mail = smtp.mails(address).pop().unwrap();
    let link = mail["text"].as_str().unwrap().lines().find_map(|line| line.strip_prefix("https://auth.example.org"));
    browser.open(&format!("{origin}{}", link.unwrap())).await;
    browser.expect_page("link", "Reset your password?").await;
    let auth = json!({"type": "m.login.email.identity", "threepid_creds": {"sid": sid, "client_secret": "s"}});
    let reset = json!({"new_password": "new password", "auth": auth});
    assert_eq!(post(&http, "account/password", "", reset.clone()).await.0, 401);
    browser.press("Confirm").await;
    browser.expect_page("link-confirmed", "Confirmed").await;
    assert_eq!(post(&http, "account/password", "", reset).await.0, 200);
}
