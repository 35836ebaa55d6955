//! Logging in with a password and a code.

use futures_util::future::join_all;
use serde_json::json;

use crate::support::site::{Site, Store};
use crate::support::tinode::{encode, outcome, uid};
use crate::support::totp::Authenticator;

#[test]
fn the_stand_in_app_makes_the_codes_of_rfc_6238() {
    let app = Authenticator { secret: "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ".to_owned() };
    assert_eq!([59, 1_234_567_890].map(|seconds| app.code_at(seconds)), ["287082", "005924"]);
}

on_each_store!(a_first_login_is_challenged_then_linked_and_its_code_never_works_again);
async fn a_first_login_is_challenged_then_linked_and_its_code_never_works_again(store: Store) {
    let site = Site::on(store);
    site.add_account("alice", "pass:word").await;
    let app = Authenticator::enrol(&site, "alice").await;
    let server = site.start().await;
    let tinode = server.tinode();

    let challenge = tinode.auth("alice:pass:word").await;
    assert_eq!((&challenge["byteval"], challenge.get("newacc")), (&json!(encode("totp")), None));
    let wrong = format!("alice:pass:word:{}", app.wrong_code());
    let secret = format!("alice:pass:word:{}", app.code(0));
    assert!(tinode.auth(&secret).await["newacc"].is_object());
    assert_eq!(outcome(&tinode.link(&uid(0), &wrong).await), "failed");
    assert_eq!(tinode.link(&uid(0), &secret).await, json!({}));

    assert_eq!(outcome(&tinode.auth(&secret).await), "failed");
    assert_eq!(outcome(&tinode.link(&uid(1), &secret).await), "duplicate value");
    server.kill().await;
    let server = site.start().await;
    assert_eq!(outcome(&server.tinode().auth(&secret).await), "failed");
    assert_eq!(server.tinode().auth(&format!("alice:pass:word:{}", app.code(1))).await["rec"]["uid"], uid(0));
}

on_each_store!(of_logins_that_race_with_one_code_one_succeeds);
async fn of_logins_that_race_with_one_code_one_succeeds(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    let tinode = server.tinode();
    tinode.sign_up(&uid(0), "alice:alice123").await;
    let secret = format!("alice:alice123:{}", Authenticator::enrol(&site, "alice").await.code(0));

    let logins = join_all((0..20).map(|_| tinode.auth(&secret))).await;

    assert_eq!(logins.iter().filter(|login| outcome(login) == "ok").count(), 1);
}

#[tokio::test]
async fn one_attempt_is_one_password_check() {
    let site = Site::new();
    let server = site.start().await;
    let (http, tinode) = (server.http(), server.tinode());
    tinode.sign_up(&uid(0), "alice:alice123").await;
    tinode.sign_up(&uid(1), "bob:looks-like:123456").await;
    let app = Authenticator::enrol(&site, "alice").await;
    let code = app.code(1);

    for (secret, expected) in [
        (format!("alice:mistaken:{code}"), "failed"),
        (format!("alice:alice123:{}", app.wrong_code()), "failed"),
        // The wrong password did not spend the code.
        (format!("alice:alice123:{code}"), "ok"),
        ("bob:looks-like:123456".into(), "ok"),
        ("bob:looks-like:123456:123456".into(), "failed"),
        ("nobody:password:123456".into(), "failed"),
    ] {
        let before = http.metric("chatauth_hashes_total").await;
        assert_eq!(outcome(&tinode.auth(&secret).await), expected, "{secret}");
        assert_eq!(http.metric("chatauth_hashes_total").await - before, 1, "{secret}");
    }
}

#[tokio::test]
async fn enrolling_shows_the_uri_and_a_qr_code_and_ends_the_earlier_seed() {
    let site = Site::new();
    site.add_account("žofie", "password").await;
    let earlier = Authenticator::enrol(&site, "žofie").await;

    let shown = site.run(&["account", "totp", "enrol", "žofie"]).await.success();

    let uri = shown.lines().find(|line| line.starts_with("otpauth://totp/chatauth:%C5%BEofie?secret=")).unwrap();
    let picture = qrcode::QrCode::new(uri).unwrap().render::<qrcode::render::unicode::Dense1x2>().build();
    assert!(shown.contains(&picture), "{shown}");
    let server = site.start().await;
    assert_eq!(outcome(&server.tinode().auth(&format!("žofie:password:{}", earlier.code(0))).await), "failed");
}
