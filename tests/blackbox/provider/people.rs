//! The provider lets in whom the core does, and tells what the directory says.

use serde_json::json;

use super::{Provider, assert_error, authorization, body, client, returned};
use crate::support::ldap::{PASSWORD, delete, rename, replace};
use crate::support::site::Store;
use crate::support::slapd::{PEOPLE, Slapd, user_dn};
use crate::support::totp::Authenticator;

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_client_is_limited_to_its_groups_and_sub_follows_the_person_not_the_login() {
    let mut slapd = Slapd::start().await;
    let inner = slapd.add_group("Inner", &[&user_dn("alice"), &user_dn("alicia")]);
    let (team, others) = (slapd.add_group("team", &[&inner]), slapd.add_group("others", &[&user_dn("bob")]));
    let settings = json!({"clients": [client(json!({"groups": [team]}))], "groups": [inner, others]});
    let provider =
        Provider::start(Store::Embedded, json!({"directories": [slapd.directory(json!({}))], "provider": settings}))
            .await;
    let profile = [("scope", "openid profile")];

    let (_, first) = provider.tokens(&mut provider.signed_in("alice").await, &profile).await;
    assert_eq!((&first["groups"], &first["name"]), (&json!(["inner", "team"]), &json!("Alice Adams")));
    let unasked = authorization(&[("prompt", "none")]);
    assert_eq!(returned(&provider.signed_in("bob").await.get(&unasked).await)["error"], "access_denied");

    slapd.apply(&rename(&user_dn("alice"), "uid=alicia", PEOPLE));
    slapd.add_user("alice", "");
    let (tokens, renamed) = provider.tokens(&mut provider.signed_in("alicia").await, &profile).await;
    assert_eq!((&renamed["sub"], &renamed["preferred_username"]), (&first["sub"], &json!("alicia")));
    let mut newcomer = provider.signed_in("alice").await;
    assert_ne!(provider.tokens(&mut newcomer, &[]).await.1["sub"], first["sub"]);

    let code = Provider::code(&mut newcomer, &[]).await;
    slapd.stop();
    assert_error(&provider.trade(&code, &[]).await, 503, "temporarily_unavailable");
    slapd.restart().await;
    slapd.apply(&delete(&user_dn("alicia")));
    let status = async || Some(provider.userinfo(&tokens).await.status).filter(|status| *status != 503);
    assert_eq!(crate::support::eventually("the directory", status).await, 401);
}

on_each_store!(no_code_or_access_token_outlives_a_suspension_or_a_new_password);
async fn no_code_or_access_token_outlives_a_suspension_or_a_new_password(store: Store) {
    let provider = Provider::usual(store).await;
    for commands in [&["passwd"][..], &["suspend", "resume"]] {
        let mut visitor = provider.signed_in("alice").await;
        let ((tokens, _), code) = (provider.tokens(&mut visitor, &[]).await, Provider::code(&mut visitor, &[]).await);

        for command in commands {
            provider.site.run_with_stdin(&["account", command, "alice"], PASSWORD).await.success();
        }

        assert_error(&provider.trade(&code, &[]).await, 400, "invalid_grant");
        assert_error(&provider.userinfo(&tokens).await, 401, "invalid_token");
        assert_eq!(returned(&visitor.get(&authorization(&[("prompt", "none")])).await)["error"], "login_required");
    }
}

#[tokio::test]
async fn a_required_second_factor_comes_before_any_code() {
    let settings = json!({"provider": {"clients": [client(json!({}))]}, "second_factor": {"required": true}});
    let provider = Provider::start(Store::Embedded, settings).await;
    provider.add_alice().await;
    let mut visitor = provider.signed_in("alice").await;
    assert!(
        visitor.get(&authorization(&[])).await.header("location").starts_with("/account/second-factor/setup?next=")
    );
    assert_eq!(returned(&visitor.get(&authorization(&[("prompt", "none")])).await)["error"], "interaction_required");

    let app = Authenticator::enrol(&provider.site, "alice").await;
    let step = visitor.sign_in("alice", PASSWORD).await;
    assert!(visitor.get(&authorization(&[])).await.header("location").starts_with("/login?"));
    visitor.give_code(&step, &app.code(0)).await.leads_to("/account");
    assert_eq!(provider.tokens(&mut visitor, &[]).await.1["amr"], json!(["pwd", "otp", "mfa"]));
}

#[tokio::test]
async fn an_address_that_is_only_the_users_word_is_not_passed_on() {
    let provider = Provider::usual(Store::Embedded).await;
    let record = json!({"uid": crate::support::tinode::uid(1), "tags": ["email:boss@example.org"]});
    let sign_up = json!({"secret": crate::support::tinode::encode(&format!("mallory:{PASSWORD}")), "rec": record});
    assert!(provider.servers[0].tinode().call("add", sign_up).await["rec"].is_object());

    let (tokens, claims) =
        provider.tokens(&mut provider.signed_in("mallory").await, &[("scope", "openid email")]).await;

    assert_eq!((claims.get("email"), body(&provider.userinfo(&tokens).await).get("email")), (None, None));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_address_that_the_directory_has_moved_is_no_longer_called_verified() {
    let (slapd, email) = (Slapd::start().await, [("scope", "openid email")]);
    slapd.add_user("ann", "");
    slapd.apply(&replace(&user_dn("ann"), "mail", "sales@example.org"));
    let mut settings = slapd.settings();
    settings["provider"] = json!({"clients": [client(json!({}))]});
    let provider = Provider::start(Store::Embedded, settings).await;
    let mut ann = provider.signed_in("ann").await;
    let (tokens, claims) = provider.tokens(&mut ann, &email).await;
    assert_eq!(claims["email"], "sales@example.org");
    for words in
        [&["set", "ann", "a@example.org"][..], &["clear", "ann"], &["remove", "ann", "email:sales@example.org"]]
    {
        let refusal = provider.site.run(&[&["account", "address"], words].concat()).await.failure();
        crate::support::assert_contains(refusal, "comes from its directory");
    }

    slapd.apply(&replace(&user_dn("ann"), "mail", "ann@example.org"));

    assert_eq!(provider.tokens(&mut ann, &email).await.1["email"], "ann@example.org");
    assert_eq!(body(&provider.userinfo(&tokens).await)["email"], "ann@example.org");
}

#[tokio::test]
async fn an_operator_changes_and_removes_the_address_that_they_entered() {
    let provider = Provider::usual(Store::Embedded).await;
    for (words, expected) in [
        (&["remove", "alice", "email:Alice@example.org"][..], json!(null)),
        (&["set", "alice", "new@example.org"], json!("new@example.org")),
        (&["clear", "alice"], json!(null)),
    ] {
        provider.site.run(&[&["account", "address"], words].concat()).await.success();
        let (_, claims) = provider.tokens(&mut provider.signed_in("alice").await, &[("scope", "openid email")]).await;
        assert_eq!((&claims["email"], claims["email_verified"] == true), (&expected, expected.is_string()));
    }
    provider.site.run(&["account", "address", "set", "alice", "no address"]).await.failure();
}
