//! Signing out, and telling the clients.

use std::sync::atomic::Ordering;

use serde_json::{Value, json};

use super::inbox::{BYE, Inbox, start};
use super::{Provider, client, with_query};
use crate::support::eventually;
use crate::support::ldap::PASSWORD;
use crate::support::postgres::Database;
use crate::support::site::Store;
use crate::support::slapd::Slapd;
use crate::sync::{assert_problem, run, sync};

on_each_store!(each_session_of_someone_who_is_shut_out_gets_a_logout_until_it_arrives);
async fn each_session_of_someone_who_is_shut_out_gets_a_logout_until_it_arrives(store: Store) {
    let (provider, inbox) = start(store).await;
    provider.site.add_account("bob", PASSWORD).await;
    provider.tokens(&mut provider.signed_in("bob").await, &[]).await;

    for (command, status, words) in
        [("suspend", 400, "refuses our logouts"), ("suspend", 200, ""), ("delete", 503, "status 503")]
    {
        let mut visitor = provider.signed_in("alice").await;
        let (one, other) = (provider.tokens(&mut visitor, &[]).await.1, provider.tokens(&mut visitor, &[]).await.1);
        inbox.status.store(status, Ordering::Relaxed);
        provider.site.run(&["account", command, "alice"]).await.success();
        if status != 200 {
            let failing = async || Some(sync(&provider.site, "run").await).filter(|result| result["good"] == false);
            assert_problem(&eventually("the problem", failing).await, words);
            inbox.status.store(200, Ordering::Relaxed);
        }
        if status == 400 {
            run(&provider.site).await;
        }
        inbox.expect(&provider, &[&one, &other]).await;
        provider.site.run(&["account", "resume", "alice"]).await;
    }
}

#[tokio::test]
async fn after_a_move_the_logout_of_an_older_sign_in_names_the_new_issuer() {
    let (mut provider, inbox) = start(Store::Embedded).await;
    let (_, old) = provider.tokens(&mut provider.signed_in("alice").await, &[]).await;
    provider.servers.remove(0).stop().await;
    provider.site.configure(json!({"console": {"base_url": "https://moved.example.org"}}));
    provider.servers.push(provider.site.start().await);
    provider.addresses = vec![provider.servers[0].console_address().await];

    provider.site.run(&["account", "suspend", "alice"]).await.success();

    let claims = provider.verified(&eventually("a logout", async || inbox.accepted.lock().unwrap().pop()).await).await;
    assert_eq!((&claims["iss"], &claims["sid"]), (&json!("https://moved.example.org"), &old["sid"]));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_sign_ins_and_logouts_of_a_removed_client_expire_unless_it_comes_back() {
    let (database, inbox) = (Database::new(), Inbox::start().await);
    inbox.status.store(503, Ordering::Relaxed);
    let clients = json!({"clients": [client(json!({"backchannel_logout_uri": inbox.url}))]});
    let mut settings = database.settings();
    settings["provider"] = clients.clone();
    let mut provider = Provider::start(Store::Embedded, settings).await;
    provider.add_alice().await;
    let mut visitor = provider.signed_in("alice").await;
    let (_, ended) = provider.tokens(&mut visitor, &[]).await;
    provider.tokens(&mut visitor, &[]).await;
    visitor.post("/account/apps/end", &[("id", ended["sid"].as_str().unwrap())]).await;
    let query = "SELECT expires_at BETWEEN now() + interval '29 d' AND now() + interval '31 d', expires_at IS NULL \
                 FROM records WHERE kind IN ('provider.grant', 'provider.logout')";

    for (settings, expected) in [(Value::Null, "t|f\nt|f"), (clients, "|t\n|t")] {
        provider.servers.remove(0).stop().await;
        provider.site.configure(json!({"provider": settings}));
        provider.servers.push(provider.site.start().await);
        eventually(expected, async || (database.sql(query) == expected).then_some(())).await;
    }
}

#[tokio::test]
async fn the_account_page_lists_and_ends_sign_ins() {
    let (provider, inbox) = start(Store::Embedded).await;
    let mut visitor = provider.signed_in("alice").await;
    let ((tokens, one), (_, other)) =
        (provider.tokens(&mut visitor, &[]).await, provider.tokens(&mut visitor, &[]).await);
    assert_eq!(visitor.get("/account").await.all("<h3><bdi>(Chat &#60;1&#62;)</bdi>").len(), 2);
    let end = [("id", one["sid"].as_str().unwrap())];

    provider.site.add_account("bob", PASSWORD).await;
    provider.signed_in("bob").await.post("/account/apps/end", &end).await;
    assert_eq!(provider.userinfo(&tokens).await.status, 200);
    visitor.post("/account/apps/end", &end).await.leads_to("/account?done=app");
    inbox.expect(&provider, &[&one]).await;
    assert_eq!(provider.userinfo(&tokens).await.status, 401);

    visitor.post("/account/sessions/end-others", &[]).await;
    inbox.expect(&provider, &[&other]).await;
    visitor.get("/account").await.says(200, "You have not signed in to an app");
}

#[tokio::test]
async fn a_sign_in_at_a_client_that_cannot_be_told_stays_on_the_account_page() {
    let provider = Provider::usual(Store::Embedded).await;
    let mut visitor = provider.signed_in("alice").await;
    let (tokens, _) = provider.tokens(&mut visitor, &[]).await;

    visitor.post("/account/sessions/end-others", &[]).await.leads_to("/account?done=others");
    visitor.get("/account?done=others").await.says(200, r#"chat</bdi> <span class="badge bad">Out of our reach"#);
    assert_eq!(provider.userinfo(&tokens).await.status, 401);
    visitor.get("/account").await.says(200, "To end this, sign out in the app");

    visitor.post("/oidc/end-session/confirm", &[]).await.leads_to("/login?done=signed-out");
    provider.signed_in("alice").await.get("/account").await.says(200, "To end this, sign out in the app");
}

#[tokio::test]
async fn a_client_signs_the_person_out_and_anyone_else_must_ask_them() {
    let (provider, inbox) = start(Store::Embedded).await;
    let (mut visitor, mut elsewhere) = (provider.signed_in("alice").await, provider.signed_in("alice").await);
    let ((tokens, one), (_, other)) =
        (provider.tokens(&mut visitor, &[]).await, provider.tokens(&mut visitor, &[]).await);
    let (_, third) = provider.tokens(&mut elsewhere, &[]).await;
    let (hint, back) = (("id_token_hint", tokens["id_token"].as_str().unwrap()), ("post_logout_redirect_uri", BYE));
    let end = |pairs: &[(&str, &str)]| with_query("/oidc/end-session", pairs);

    let forged = format!("{}x", hint.1);
    for (bad, words) in [
        (&[back][..], "must name itself"),
        (&[hint, ("post_logout_redirect_uri", "https://evil.example/")], "post_logout_redirect_uris"),
        (&[hint, back, ("client_id", "other")], "client_id is not that"),
        (&[hint, back, back], "post_logout_redirect_uri twice"),
        (&[("id_token_hint", &forged), back], "Sign out?"),
    ] {
        let page = visitor.get(&end(bad)).await;
        page.says(200, "Sign out?");
        page.says(200, words);
    }
    visitor.get(&end(&[])).await.says(200, "Sign out?");
    elsewhere.get(&end(&[hint, back])).await.says(200, "Sign out?");
    assert!(visitor.is_signed_in().await && elsewhere.is_signed_in().await);

    visitor.get(&end(&[hint, back, ("state", "a&b")])).await.leads_to(&format!("{BYE}?state=a%26b"));
    assert!(!visitor.is_signed_in().await && elsewhere.is_signed_in().await);
    inbox.expect(&provider, &[&one, &other]).await;

    let confirm = with_query("/oidc/end-session/confirm", &[("client_id", "chat"), back]);
    let without_token = elsewhere.request(reqwest::Method::POST, &confirm);
    assert_eq!(elsewhere.send(without_token).await.status, 403);
    elsewhere.post(&confirm, &[]).await.leads_to(BYE);
    inbox.expect(&provider, &[&third]).await;
}

#[tokio::test]
async fn a_sign_in_whose_code_came_twice_gets_another_logout_when_the_person_leaves() {
    let (provider, inbox) = start(Store::Embedded).await;
    let code = Provider::code(&mut provider.signed_in("alice").await, &[]).await;
    let tokens = super::body(&provider.trade(&code, &[]).await);
    let claims = provider.verified(tokens["id_token"].as_str().unwrap()).await;
    super::assert_error(&provider.trade(&code, &[]).await, 400, "invalid_grant");
    inbox.expect(&provider, &[&claims]).await;
    assert_eq!(provider.userinfo(&tokens).await.status, 401);

    provider.site.run(&["account", "suspend", "alice"]).await.success();

    inbox.expect(&provider, &[&claims]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_logout_that_may_have_come_before_its_session_is_sent_once_more() {
    let (database, inbox) = (Database::new(), Inbox::start().await);
    let mut settings = database.settings();
    settings["provider"] = json!({"clients": [client(json!({"backchannel_logout_uri": inbox.url}))]});
    let provider = Provider::start(Store::Embedded, settings).await;
    provider.add_alice().await;
    let mut visitor = provider.signed_in("alice").await;
    let (_, claims) = provider.tokens(&mut visitor, &[]).await;
    let move_sign_in_to = |year: u16| {
        let (old, new) = (r#"'"signed_in_at":"\d+'"#, format!(r#"'"signed_in_at":"{year}'"#));
        database.sql(&format!("UPDATE records SET content = regexp_replace(content, {old}, {new}) WHERE NOT sealed"));
    };
    move_sign_in_to(2400);
    visitor.post("/account/apps/end", &[("id", claims["sid"].as_str().unwrap())]).await.leads_to("/account?done=app");
    inbox.expect(&provider, &[&claims]).await;

    move_sign_in_to(2000);
    run(&provider.site).await;

    inbox.expect(&provider, &[&claims]).await;
    assert_eq!(database.sql("SELECT count(*) FROM records WHERE kind = 'provider.logout'"), "0");
}

#[tokio::test]
async fn an_app_that_has_not_confirmed_its_end_stays_on_the_account_page() {
    const ROW: &str = r#"</bdi> <span class="badge warn">Not confirmed"#;
    let ((failing, inbox), deaf) = tokio::join!(start(Store::Embedded), Provider::usual(Store::Embedded));
    inbox.status.store(500, Ordering::Relaxed);
    let end = async |provider: &Provider| {
        let mut visitor = provider.signed_in("alice").await;
        let (tokens, claims) = provider.tokens(&mut visitor, &[]).await;
        for _ in 0..2 {
            let answer = visitor.post("/account/apps/end", &[("id", claims["sid"].as_str().unwrap())]).await;
            answer.leads_to("/account?done=app-unconfirmed");
        }
        let page = visitor.get("/account?done=app-unconfirmed").await;
        page.says(200, "may still be signed in");
        assert_eq!((page.body.matches(ROW).count(), provider.userinfo(&tokens).await.status), (1, 401));
        (visitor, claims)
    };
    end(&deaf).await;
    let (mut visitor, claims) = end(&failing).await;

    inbox.status.store(200, Ordering::Relaxed);
    sync(&failing.site, "run").await;

    inbox.expect(&failing, &[&claims]).await;
    visitor.get("/account").await.says(200, "You have not signed in to an app");
}

#[tokio::test]
async fn ending_a_phones_app_signs_that_phone_out_of_the_pages_too() {
    let (provider, inbox) = start(Store::Embedded).await;
    let (mut laptop, mut phone) = (provider.signed_in("alice").await, provider.signed_in("alice").await);
    let (_, claims) = provider.tokens(&mut phone, &[]).await;
    phone.sign_in("alice", PASSWORD).await.leads_to("/account");

    laptop.post("/account/apps/end", &[("id", claims["sid"].as_str().unwrap())]).await.leads_to("/account?done=app");

    inbox.expect(&provider, &[&claims]).await;
    assert!(phone.get(&super::authorization(&[])).await.header("location").starts_with("/login?"));
    assert!(laptop.is_signed_in().await);
}

on_each_store!(end_session_ends_the_apps_of_every_sign_in_at_that_browser);
async fn end_session_ends_the_apps_of_every_sign_in_at_that_browser(store: Store) {
    let (provider, inbox) = start(store).await;
    provider.site.add_account("bob", PASSWORD).await;
    let (mut shared, mut elsewhere) = (provider.visitor(), provider.signed_in("alice").await);
    let (untouched, _) = provider.tokens(&mut elsewhere, &[]).await;
    let mut sign_ins = Vec::new();
    for login in ["bob", "alice", "alice"] {
        shared.sign_in(login, PASSWORD).await.leads_to("/account");
        sign_ins.push(provider.tokens(&mut shared, &[]).await);
        // The console session is over, as after an idle hour, and the browser still has its cookie.
        shared.clone().post("/logout", &[]).await;
    }
    shared.get("/oidc/end-session").await.says(200, "Sign out?");

    let hint = [("id_token_hint", sign_ins[2].0["id_token"].as_str().unwrap())];
    shared.get(&with_query("/oidc/end-session", &hint)).await.leads_to("/login?done=signed-out");

    inbox.expect(&provider, &sign_ins.iter().map(|(_, claims)| claims).collect::<Vec<_>>()).await;
    assert!(elsewhere.is_signed_in().await && provider.userinfo(&untouched).await.status == 200);
}

#[tokio::test]
async fn a_forgotten_key_or_an_unlisted_return_address_keeps_nobody_signed_in() {
    let (provider, inbox) = start(Store::Embedded).await;
    for (rotations, back, location) in [(0, "https://unlisted.example.org/", "/login?done=signed-out"), (2, BYE, BYE)] {
        let mut visitor = provider.signed_in("alice").await;
        let (tokens, claims) = provider.tokens(&mut visitor, &[]).await;
        for _ in 0..rotations {
            provider.site.run(&["provider", "rotate-key"]).await.success();
        }
        let query = [("id_token_hint", tokens["id_token"].as_str().unwrap()), ("post_logout_redirect_uri", back)];
        visitor.get(&with_query("/oidc/end-session", &query)).await.says(200, "Sign out?");
        let mut copy = visitor.clone();

        visitor.post(&with_query("/oidc/end-session/confirm", &query), &[]).await.leads_to(location);

        assert!(!copy.is_signed_in().await);
        inbox.expect(&provider, &[&claims]).await;
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn end_session_works_while_the_directory_is_down() {
    let (mut slapd, inbox) = tokio::join!(Slapd::start(), Inbox::start());
    let mut settings = slapd.settings();
    settings["provider"] = json!({"clients": [client(json!({"backchannel_logout_uri": inbox.url}))]});
    let provider = Provider::start(Store::Embedded, settings).await;
    let (mut proving, mut asked) = (provider.signed_in("alice").await, provider.signed_in("alice").await);
    let ((tokens, _), copies) = (provider.tokens(&mut proving, &[]).await, [proving.clone(), asked.clone()]);
    provider.tokens(&mut asked, &[]).await;
    slapd.stop();

    let hint = [("id_token_hint", tokens["id_token"].as_str().unwrap())];
    proving.get(&with_query("/oidc/end-session", &hint)).await.leads_to("/login?done=signed-out");
    asked.get("/oidc/end-session").await.says(200, "You are signed in as <bdi>alice");
    asked.post("/oidc/end-session/confirm", &[]).await.leads_to("/login?done=signed-out");

    for mut copy in copies {
        assert!(!copy.is_signed_in().await);
    }
    eventually("both logouts", async || (inbox.accepted.lock().unwrap().len() >= 2).then_some(())).await;
}
