//! Signing out, and telling the clients.

use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::{Provider, client, with_query};
use crate::support::eventually;
use crate::support::postgres::Database;
use crate::support::site::Store;
use crate::support::visitor::ORIGIN;
use crate::sync::{assert_problem, run, sync};

const BYE: &str = "https://chat.example.org/bye";

/// Takes logout tokens, so that their claims can be read. The test with Synapse shows that a real client accepts them.
struct Inbox {
    url: String,
    status: Arc<AtomicU16>,
    accepted: Arc<Mutex<Vec<String>>>,
    _task: JoinSet<()>,
}

impl Inbox {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/logout", listener.local_addr().unwrap());
        let (status, accepted, mut task) =
            (Arc::new(AtomicU16::new(200)), Arc::<Mutex<Vec<_>>>::default(), JoinSet::new());
        let (answer, tokens) = (Arc::clone(&status), Arc::clone(&accepted));
        task.spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let mut request = Vec::new();
                let token = |request: &[u8]| {
                    let (head, body) = str::from_utf8(request).ok()?.split_once("\r\n\r\n")?;
                    let is_whole = head.lines().any(|line| line == format!("content-length: {}", body.len()));
                    Some(body.strip_prefix("logout_token=").filter(|_| is_whole)?.to_owned())
                };
                while token(&request).is_none() && stream.read_buf(&mut request).await.is_ok_and(|length| length > 0) {}
                let status = answer.load(Ordering::Relaxed);
                tokens.lock().unwrap().extend(token(&request).filter(|_| status == 200));
                let _ = stream.write_all(format!("HTTP/1.1 {status} X\r\nContent-Length: 0\r\n\r\n").as_bytes()).await;
            }
        });
        Self { url, status, accepted, _task: task }
    }

    /// Waits for the logouts of just these sign-ins.
    async fn expect(&self, provider: &Provider, ended: &[&Value]) {
        let mut missing = ended.to_vec();
        while !missing.is_empty() {
            let token = eventually("a logout", async || self.accepted.lock().unwrap().pop()).await;
            let claims = provider.verified(&token).await;
            let id_token =
                ended.iter().find(|id_token| id_token["sid"] == claims["sid"]).unwrap_or_else(|| panic!("{claims}"));
            assert_eq!(
                (&claims["iss"], &claims["aud"], &claims["sub"]),
                (&json!(ORIGIN), &json!("chat"), &id_token["sub"])
            );
            assert_eq!(claims["events"], json!({"http://schemas.openid.net/event/backchannel-logout": {}}));
            assert!(
                claims["jti"].is_string()
                    && claims["exp"].as_u64() > claims["iat"].as_u64()
                    && claims.get("nonce").is_none()
            );
            missing.retain(|id_token| id_token["sid"] != claims["sid"]);
        }
        // One may be sent twice.
        run(&provider.site).await;
        let rest = std::mem::take(&mut *self.accepted.lock().unwrap());
        for token in rest {
            let claims = provider.verified(&token).await;
            assert!(ended.iter().any(|id_token| id_token["sid"] == claims["sid"]), "{claims}");
        }
    }
}

async fn start(store: Store) -> (Provider, Inbox) {
    let inbox = Inbox::start().await;
    let chat =
        client(json!({"name": "Chat <1>", "backchannel_logout_uri": inbox.url, "post_logout_redirect_uris": [BYE]}));
    let provider = Provider::start(store, json!({"provider": {"clients": [chat]}})).await;
    provider.add_alice().await;
    (provider, inbox)
}

on_each_store!(each_session_of_someone_who_is_shut_out_gets_a_logout_until_it_arrives);
async fn each_session_of_someone_who_is_shut_out_gets_a_logout_until_it_arrives(store: Store) {
    let (provider, inbox) = start(store).await;
    provider.site.add_account("bob", crate::support::ldap::PASSWORD).await;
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

    provider.site.add_account("bob", crate::support::ldap::PASSWORD).await;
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
        (&[("id_token_hint", &forged), back], "not signed"),
    ] {
        visitor.get(&end(bad)).await.says(400, words);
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
