//! The cases of the Basic OP certification profile, and those of RFC 9700.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use super::{BACK, Provider, SECRET, assert_error, authorization, body, client, returned};
use crate::support::ldap::PASSWORD;
use crate::support::postgres::Database;
use crate::support::site::Store;
use crate::support::visitor::{ORIGIN, Page, Visitor};

/// Signs in on the page to which `detour` leads, and follows the way back to the authorization endpoint.
async fn sign_in_through(visitor: &mut Visitor, detour: &Page) -> Page {
    assert!(detour.header("location").starts_with("/login?next="), "{detour:?}");
    let next = visitor.post(detour.header("location"), &[("login", "alice"), ("password", PASSWORD)]).await;
    visitor.get(next.header("location")).await
}

on_each_store!(a_sign_in_gives_a_signed_id_token_and_the_claims_of_its_scopes);
async fn a_sign_in_gives_a_signed_id_token_and_the_claims_of_its_scopes(store: Store) {
    let (provider, scope) = (Provider::usual(store).await, ("scope", "email openid address phone profile"));
    let discovery = body(&provider.visitor().get("/.well-known/openid-configuration").await);
    assert_eq!((&discovery["issuer"], &discovery["jwks_uri"]), (&json!(ORIGIN), &json!(format!("{ORIGIN}/oidc/keys"))));
    let mut visitor = provider.visitor();
    let ignored = [("display", "popup"), ("ui_locales", "se"), ("acr_values", "1 2"), ("claims", "{}"), ("extra", "x")];

    let detour = visitor
        .get(&authorization(&[&[scope, ("nonce", "n 1"), ("login_hint", "a\"<b")], &ignored[..]].concat()))
        .await;
    assert_eq!(visitor.get(detour.header("location")).await.input("login"), "a&#34;&#60;b");
    let answer = returned(&sign_in_through(&mut visitor, &detour).await);
    let reply = provider.trade(&answer["code"], &[]).await;

    assert_eq!((answer["state"].as_str(), reply.header("cache-control")), ("s 1&", "no-store"));
    let (tokens, id) = (body(&reply), provider.site.account("alice").await["id"].take());
    assert_eq!((&tokens["token_type"], &tokens["scope"]), (&json!("Bearer"), &json!("openid profile email")));
    let person = json!({
        "sub": id, "preferred_username": "alice", "name": "Alice Ž", "email": "alice@example.org", "email_verified": true,
        "groups": [],
    });
    let claims = provider.verified(tokens["id_token"].as_str().unwrap()).await;
    let mut expected = person.clone();
    let [iat, exp, auth_time] = ["iat", "exp", "auth_time"].map(|name| claims[name].as_u64().unwrap());
    let rest = json!({"iss": ORIGIN, "aud": "chat", "nonce": "n 1", "amr": ["pwd"], "sid": claims["sid"], "iat": iat, "exp": exp, "auth_time": auth_time});
    crate::support::site::merge(&mut expected, rest);
    assert_eq!(claims, expected);
    assert!(auth_time <= iat && iat < exp);

    let token = tokens["access_token"].as_str().unwrap();
    assert_eq!(body(&provider.userinfo(&tokens).await), person);
    assert_eq!(
        body(&provider.call(Method::POST, "/oidc/userinfo", |request| request.bearer_auth(token)).await),
        person
    );
    assert_eq!(
        body(&provider.call(Method::POST, "/oidc/userinfo", |request| request.form(&[("access_token", token)])).await),
        person
    );
    assert_eq!(
        provider.visitor().get(&format!("/oidc/userinfo?access_token={token}")).await.header("www-authenticate"),
        "Bearer"
    );
    assert_error(&provider.userinfo(&json!({"access_token": tokens["id_token"]})).await, 401, "invalid_token");
    assert_eq!(provider.servers[0].tinode().auth(token).await["rec"], json!(null));

    let (tokens, bare) = provider.tokens(&mut provider.signed_in("alice").await, &[]).await;
    assert_eq!((bare.get("nonce"), bare.get("email"), bare.get("name")), (None, None, None));
    assert_eq!(body(&provider.userinfo(&tokens).await), json!({"sub": id}));
    let logs: String = provider.servers.iter().map(super::Server::logs).collect();
    assert!([token, &answer["code"], SECRET, "eyJ"].iter().all(|secret| !logs.contains(secret)), "{logs}");
}

#[tokio::test]
async fn a_bad_client_or_redirect_uri_gets_a_page_and_any_other_fault_goes_back() {
    let provider = Provider::usual(Store::Embedded).await;
    let mut visitor = provider.signed_in("alice").await;
    let near = [
        format!("{BACK}/"),
        format!("{BACK}?x=1"),
        format!("{BACK}#"),
        BACK.to_uppercase(),
        format!("{BACK}.evil.example"),
    ];
    for uri in near.iter().map(String::as_str).chain(["<script>"]) {
        let page = visitor.get(&authorization(&[("redirect_uri", uri), ("response_type", "token")])).await;
        page.says(400, "not among the redirect_uris of the client “chat”");
        assert!(page.header("location").is_empty() && !page.body.contains("<script>"));
    }
    visitor.get(&authorization(&[("client_id", "other")])).await.says(400, "provider.clients");
    visitor.get(&authorization(&[("redirect_uri", "")])).await.says(400, "exactly one redirect_uri");
    visitor
        .get(&authorization(&[("redirect_uri", BACK), ("redirect_uri", "https://evil.example")]))
        .await
        .says(400, "exactly one");

    for (changes, error) in [
        (&[("response_type", "")][..], "invalid_request"),
        (&[("response_type", "token")], "unsupported_response_type"),
        (&[("response_type", "code id_token")], "unsupported_response_type"),
        (&[("response_mode", "form_post")], "invalid_request"),
        (&[("scope", "profile")], "invalid_scope"),
        (&[("nonce", "a"), ("nonce", "b")], "invalid_request"),
        (&[("prompt", "none login")], "invalid_request"),
        (&[("max_age", "-1")], "invalid_request"),
        (&[("request", "eyJhbGciOiJub25lIn0.e30.")], "request_not_supported"),
        (&[("request_uri", "https://chat.example.org/request")], "request_uri_not_supported"),
        (&[("id_token_hint", "eyJhbGciOiJub25lIn0.e30.")], "invalid_request"),
        (&[("code_challenge", &"A".repeat(43))], "invalid_request"),
        (&[("code_challenge", &"A".repeat(43)), ("code_challenge_method", "plain")], "invalid_request"),
    ] {
        let answer = returned(&visitor.get(&authorization(changes)).await);
        assert_eq!(
            (answer["error"].as_str(), answer["state"].as_str(), answer.get("code")),
            (error, "s 1&", None),
            "{changes:?}"
        );
    }

    let query = authorization(&[]).split_once('?').unwrap().1.to_owned();
    let posted =
        provider.call(Method::POST, "/oidc/authorize", |request| request.header("Origin", BACK).body(query)).await;
    assert!(returned(&visitor.get(posted.header("location")).await).contains_key("code"));
}

#[tokio::test]
async fn prompt_max_age_and_a_hint_decide_whether_the_person_signs_in_again() {
    let provider = Provider::usual(Store::Embedded).await;
    assert_eq!(
        returned(&provider.visitor().get(&authorization(&[("prompt", "none")])).await)["error"],
        "login_required"
    );
    let mut visitor = provider.signed_in("alice").await;
    let (tokens, first) = provider.tokens(&mut visitor, &[]).await;
    let hint = ("id_token_hint", tokens["id_token"].as_str().unwrap());
    // `auth_time` counts whole seconds.
    tokio::time::sleep(Duration::from_millis(1100)).await;

    for quiet in
        [&[("prompt", "none")][..], &[("prompt", "none"), hint], &[("max_age", "10000")], &[("prompt", "consent")]]
    {
        let (_, claims) = provider.tokens(&mut visitor, quiet).await;
        assert_eq!((&claims["sub"], &claims["auth_time"]), (&first["sub"], &first["auth_time"]));
    }
    assert_eq!(
        returned(&visitor.get(&authorization(&[("prompt", "none"), ("max_age", "1")])).await)["error"],
        "login_required"
    );
    for again in [("max_age", "1"), ("max_age", "0"), ("prompt", "login")] {
        let detour = visitor.get(&authorization(&[again])).await;
        let code = &returned(&sign_in_through(&mut visitor, &detour).await)["code"];
        let claims = provider.verified(body(&provider.trade(code, &[]).await)["id_token"].as_str().unwrap()).await;
        assert!(claims["auth_time"].as_u64() > first["auth_time"].as_u64());
    }

    provider.site.add_account("bob", PASSWORD).await;
    let others = provider.signed_in("bob").await.get(&authorization(&[("prompt", "none"), hint])).await;
    assert_eq!(returned(&others)["error"], "login_required");
}

on_each_store!(a_code_works_once_and_a_second_use_ends_what_the_first_gave);
async fn a_code_works_once_and_a_second_use_ends_what_the_first_gave(store: Store) {
    let provider = Provider::usual(store).await;
    let mut visitor = provider.signed_in("alice").await;
    let ((kept, _), code) = (provider.tokens(&mut visitor, &[]).await, Provider::code(&mut visitor, &[]).await);
    let first = body(&provider.trade(&code, &[]).await);
    assert_eq!(provider.userinfo(&first).await.status, 200);

    assert_error(&provider.trade(&code, &[]).await, 400, "invalid_grant");

    assert_error(&provider.userinfo(&first).await, 401, "invalid_token");
    assert_eq!(provider.userinfo(&kept).await.status, 200);
    let code = Provider::code(&mut visitor, &[]).await;
    let mut statuses: Vec<u16> =
        join_all((0..8).map(|_| provider.trade(&code, &[]))).await.iter().map(|page| page.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 400, 400, 400, 400, 400, 400, 400]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_code_lasts_a_minute_and_an_access_token_an_hour() {
    let database = Database::new();
    let mut settings = database.settings();
    settings["provider"] = json!({"clients": [client(json!({}))]});
    let provider = Provider::start(Store::Embedded, settings).await;
    provider.add_alice().await;
    let mut visitor = provider.signed_in("alice").await;
    let pass = |span: &str| {
        database.sql(&format!(
            "UPDATE records SET expires_at = expires_at - interval '{span}' WHERE kind LIKE 'provider.%'"
        ))
    };
    let (early, late) = (Provider::code(&mut visitor, &[]).await, Provider::code(&mut visitor, &[]).await);

    pass("30 s");
    let tokens = body(&provider.trade(&early, &[]).await);
    pass("30 s");
    assert_error(&provider.trade(&late, &[]).await, 400, "invalid_grant");

    pass("58 min");
    assert_eq!(provider.userinfo(&tokens).await.status, 200);
    pass("90 s");
    assert_error(&provider.userinfo(&tokens).await, 401, "invalid_token");
}

#[tokio::test]
async fn a_code_is_bound_to_its_client_its_uri_and_its_challenge() {
    let other_uri = format!("{BACK}?tenant=2");
    let clients = [client(json!({"redirect_uris": [BACK, other_uri]})), client(json!({"id": "app", "secret": null}))];
    let provider = Provider::start(Store::Embedded, json!({"provider": {"clients": clients}})).await;
    provider.add_alice().await;
    let (mut visitor, verifier) = (provider.signed_in("alice").await, "v".repeat(43));
    let challenge = URL_SAFE_NO_PAD.encode(ring::digest::digest(&ring::digest::SHA256, verifier.as_bytes()).as_ref());
    let pkce = [("code_challenge", challenge.as_str()), ("code_challenge_method", "S256")];
    let (as_app, proof) = ([("client_id", "app"), ("client_secret", "")], ("code_verifier", verifier.as_str()));

    let code = Provider::code(&mut visitor, &[]).await;
    for (changes, status, error) in [
        (&[("client_secret", "wrong")][..], 401, "invalid_client"),
        (&[("client_secret", "")], 401, "invalid_client"),
        (&[("client_id", "nobody")], 401, "invalid_client"),
        (&[("client_id", "app")], 401, "invalid_client"),
        (&as_app, 400, "invalid_grant"),
        (&[("redirect_uri", &other_uri)], 400, "invalid_grant"),
        (&[("redirect_uri", "")], 400, "invalid_request"),
        (&[("code", "wrong")], 400, "invalid_grant"),
        (&[proof], 400, "invalid_grant"),
        (&[("grant_type", "password")], 400, "unsupported_grant_type"),
        (&[("grant_type", "refresh_token")], 400, "unsupported_grant_type"),
    ] {
        assert_error(&provider.trade(&code, changes).await, status, error);
    }
    assert_eq!(provider.trade(&code, &[]).await.status, 200);

    for secret in [SECRET, "s%2Be%2Fc%3Ar%3Dt+%2541"] {
        let code = Provider::code(&mut visitor, &[("redirect_uri", &other_uri)]).await;
        let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", &other_uri)];
        let basic =
            provider.call(Method::POST, "/oidc/token", |request| request.basic_auth("chat", Some(secret)).form(&form));
        assert_eq!(basic.await.status, 200, "{secret}");
    }

    assert_eq!(returned(&visitor.get(&authorization(&as_app[..1])).await)["error"], "invalid_request");
    for who in [&as_app[..], &[]] {
        let code = Provider::code(&mut visitor, &[who, &pkce].concat()).await;
        for wrong in ["", &"w".repeat(43), &challenge] {
            assert_error(
                &provider.trade(&code, &[who, &[("code_verifier", wrong)]].concat()).await,
                400,
                "invalid_grant",
            );
        }
        assert_eq!(provider.trade(&code, &[who, &[proof]].concat()).await.status, 200);
    }
}
