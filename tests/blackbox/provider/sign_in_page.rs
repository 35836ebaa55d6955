//! What someone sees whom an app sends to us.

use reqwest::Url;
use serde_json::json;

use super::{Provider, authorization, body, client, returned};
use crate::support::ldap::{PASSWORD, delete};
use crate::support::site::{Site, Store};
use crate::support::slapd::{Options, PEOPLE, Slapd, user_dn};
use crate::support::smtp::Smtp;
use crate::support::visitor::{ORIGIN, Page, Visitor};
use crate::support::{assert_contains, eventually};

const ALICE: [(&str, &str); 2] = [("login", "alice"), ("password", PASSWORD)];

/// Follows our own redirects.
async fn follow(visitor: &mut Visitor, mut page: Page) -> Page {
    while page.header("location").starts_with('/') {
        page = visitor.get(page.header("location")).await;
    }
    page
}

async fn open(visitor: &mut Visitor, path: &str) -> Page {
    let page = visitor.get(path).await;
    follow(visitor, page).await
}

async fn submit(visitor: &mut Visitor, page: &Page, fields: &[(&str, &str)]) -> Page {
    let answer = visitor.submit(page, &page.action(), fields).await;
    follow(visitor, answer).await
}

on_each_store!(a_sign_in_for_an_app_leaves_no_session_unless_the_person_asks_for_one);
async fn a_sign_in_for_an_app_leaves_no_session_unless_the_person_asks_for_one(store: Store) {
    let provider =
        Provider::start(store, json!({"provider": {"clients": [client(json!({"name": "Team chat"}))]}})).await;
    provider.add_alice().await;
    let mut browser = provider.visitor();
    let page = open(&mut browser, &authorization(&[])).await;
    page.says(200, "Sign in to <bdi>Team chat</bdi>");

    // The second is a double click, which comes while the app is loading.
    for _ in 0..2 {
        let code = &returned(&submit(&mut browser, &page, &ALICE).await)["code"];
        assert_eq!(provider.trade(code, &[]).await.status, 200);
        assert!(!browser.is_signed_in().await);
    }

    let page = open(&mut browser, &authorization(&[])).await;
    returned(&submit(&mut browser, &page, &[ALICE[0], ALICE[1], ("stay", "yes")]).await);
    assert!(returned(&browser.get(&authorization(&[])).await).contains_key("code"));
}

#[tokio::test]
#[ignore = "needs Python"]
async fn a_forgotten_password_and_a_sign_out_at_enrolment_lead_back_to_the_app_under_a_path() {
    let smtp = Smtp::start().await;
    let console = json!({"smtp": smtp.settings, "base_url": format!("{ORIGIN}/auth/")});
    let settings =
        json!({"provider": {"clients": [client(json!({}))]}, "console": console, "second_factor": {"required": true}});
    let (provider, new) = (Provider::start(Store::Embedded, settings).await, "Another password 2");
    provider.add_alice().await;
    let mut browser = provider.visitor();
    assert_eq!(body(&browser.get("/auth/.well-known/openid-configuration").await)["issuer"], format!("{ORIGIN}/auth"));
    let page = open(&mut browser, &format!("/auth{}", authorization(&[]))).await;
    let page = open(&mut browser, &page.link("Forgot your password\\?")).await;
    submit(&mut browser, &page, &ALICE[..1]).await.says(200, "Check your mail");
    let mail = eventually("the mail", async || smtp.mails("alice@example.org").pop()).await;
    let link = mail["text"].as_str().unwrap().lines().find_map(|line| line.strip_prefix(ORIGIN)).unwrap();

    let page = open(&mut browser, link).await;
    let page = submit(&mut browser, &page, &[("token", &page.input("token")), ("new", new), ("repeat", new)]).await;
    let page = submit(&mut browser, &page, &[ALICE[0], ("password", new)]).await;
    let signed_out = browser.submit(&page, &page.all(r#"action="(/auth/logout.*?)""#)[0], &[]).await;
    let page = follow(&mut browser, signed_out).await;
    let page = submit(&mut browser, &page, &[ALICE[0], ("password", new)]).await;
    let app = crate::support::totp::Authenticator { secret: page.all(r"secret=(\w+)").remove(0) };
    let page = submit(&mut browser, &page, &[("code", &app.code(0))]).await;

    let back = Url::parse(open(&mut browser, &page.link("I have saved them")).await.header("location")).unwrap();
    assert!(back.query_pairs().any(|(name, _)| name == "code"), "{back}");
    browser.get("/auth/account").await.leads_to("/auth/login");
    assert_contains(provider.site.run(&["console", "link"]).await.success(), &format!("{ORIGIN}/auth/link?token="));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_provider_decides_as_a_login_does_and_tells_an_outsider_why() {
    let referral = format!(
        "dn: ou=far,{PEOPLE}\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://127.0.0.1:1/\n"
    );
    let slapd = Slapd::with(Options { ldif: &referral, ..Options::default() }).await;
    let [alice, bob] = ["alice", "bob"].map(user_dn);
    let (staff, gone) = (slapd.add_group("staff", &[&alice, &bob]), slapd.add_group("gone", &[&bob]));
    let (team, finance) = (slapd.add_group("team", &[&alice]), slapd.add_group("finance", &[&bob]));
    let settings = json!({
        "directories": [slapd.directory(json!({"required_groups": [gone, staff]}))],
        "provider": {"clients": [client(json!({"groups": [team], "name": "Team chat"}))]},
        "second_factor": {"required_groups": [finance]},
    });
    let provider = Provider::start(Store::Embedded, settings).await;
    slapd.apply(&delete(&gone));
    let mut browser = provider.visitor();
    let page = open(&mut browser, &authorization(&[])).await;

    let refusal = submit(&mut browser, &page, &[("login", "bob"), ALICE[1]]).await;

    refusal.says(403, "The account “bob” may not use Team chat");
    let page = open(&mut browser, &refusal.link("Sign in with another account")).await;
    let code = &returned(&submit(&mut browser, &page, &ALICE).await)["code"];
    assert_eq!(provider.trade(code, &[]).await.status, 200);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_objects_to_two_groups_of_one_name_in_the_claim() {
    let slapd = Slapd::start().await;
    let provider = json!({"clients": [client(json!({"groups": ["admins"]}))], "groups": [slapd.add_group("admins", &[&user_dn("bob")])]});
    let site = Site::new().with(slapd.settings()).with(json!({"console": {}, "provider": provider}));
    let report = site.run(&["doctor"]).await;
    assert!(!report.status.success() && report.stdout.contains("have the same name in the groups claim"), "{report:?}");
}
