//! Real clients: Synapse in Chromium, the npm package `openid-client`, and chatauth's own.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use reqwest::Method;
use serde_json::{Value, json};

use super::{BACK, Provider, SECRET, client};
use crate::support::browser::Browser;
use crate::support::http::{Http, Response};
use crate::support::ldap::{PASSWORD, delete};
use crate::support::oidc::confirm;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Slapd, user_dn};
use crate::support::sunbird::{Sunbird, public_settings};
use crate::support::synapse::{Synapse, access_token};
use crate::support::visitor::Visitor;
use crate::support::{eventually, manual};
use crate::sync::{OFTEN, sync};

/// A provider whose issuer is its own address, and a browser that is signed in there.
async fn reachable(client: Value) -> (Provider, String, Visitor) {
    let provider =
        Provider::start(Store::Embedded, json!({"console": {"base_url": null}, "provider": {"clients": [client]}}))
            .await;
    provider.add_alice().await;
    let mut visitor = provider.visitor();
    visitor.get("/login").await;
    let request = visitor.request(Method::POST, "/login");
    let request = request.form(&[("login", "alice"), ("password", PASSWORD), ("csrf", &visitor.form_token)]);
    visitor.send(request).await.leads_to("/account");
    let issuer = format!("http://{}", provider.addresses[0]);
    (provider, issuer, visitor)
}

#[tokio::test]
#[ignore = "needs Node.js"]
async fn openid_client_signs_in_and_out() {
    let (provider, issuer, mut visitor) = reachable(client(json!({"post_logout_redirect_uris": [BACK]}))).await;
    let mut node = tokio::process::Command::new("node");
    node.args(["--input-type=module", "--eval", include_str!("openid_client.mjs")]);
    node.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("target/npm")).args([
        &issuer,
        "chat",
        SECRET,
        BACK,
        &visitor.cookie,
    ]);

    let output = node.output().await.unwrap();

    let printed: Value = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    for result in [&printed["results"][0], &printed["results"][1]] {
        assert_eq!(result["claims"]["sub"], provider.site.account("alice").await["id"]);
        assert_eq!(result["userinfo"]["name"], "Alice Ž");
    }
    assert_eq!(printed["afterSignOut"], BACK);
    assert!(!visitor.is_signed_in().await);
}

#[tokio::test]
async fn another_chatauth_signs_people_in_through_this_one() {
    let callback = "http://127.0.0.1:8008/oidc/callback";
    let (_provider, issuer, mut visitor) = reachable(client(json!({"redirect_uris": [callback]}))).await;
    let oidc =
        json!({"name": "hq", "issuer": issuer, "client_id": "chat", "client_secret": SECRET, "create_accounts": true});
    let site = Site::new().with(public_settings(json!({"oidc": [oidc]})));
    let branch = site.start().await;
    let sunbird = Sunbird::of(&branch).await;

    let (session, url) = sunbird.begin_oidc(&issuer).await;
    let back = visitor.get(url.strip_prefix(&issuer).unwrap()).await;
    let page = sunbird.http.get(back.header("location").strip_prefix("http://127.0.0.1:8008").unwrap()).await;
    assert_eq!(confirm(&sunbird.http, &page, "").await.status(), 200);

    let username = sunbird.collect(&session).await.body["username"].take();
    assert_eq!(site.account(username.as_str().unwrap()).await["name"], "Alice Ž");
}

async fn whoami(client: &Http) -> Option<Value> {
    Some(Response::to(client.request(Method::GET, "/_matrix/client/v3/account/whoami")).await.ok()?.json())
}

#[tokio::test]
#[ignore = "needs slapd, Synapse and Chromium"]
async fn synapse_signs_people_in_through_a_browser_and_loses_a_leaver_although_it_was_down() {
    // The browser reaches only this host.
    let address: SocketAddr = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let (slapd, matrix) = (Slapd::start().await, format!("http://{address}"));
    let settings = manual::block("provider.md", "Synapse", "json").replace("https://matrix.example.org", &matrix);
    let site = Site::new().with(serde_json::from_str(&format!("{{{settings}}}")).unwrap()).with(slapd.settings());
    let site = site.with(json!({"console": {"listen": "127.0.0.1:0", "base_url": null}, "sync": {"interval": OFTEN}}));
    site.write("synapse.secret", "a+long/secret=for:synapse\n");
    let server = site.start().await;
    let issuer = format!("http://{}", server.console_address().await);
    let yaml = manual::block("provider.md", "Synapse", "yaml").replace("https://auth.example.org", &issuer);
    let yaml = yaml.replace("SECRET", "a+long/secret=for:synapse");
    let app = format!("{matrix}/_matrix/static/");
    let more = json!({"sso": {"client_whitelist": [app]}});
    let (mut synapse, browser) = tokio::join!(Synapse::at(address, &yaml, "", &more), Browser::start());
    let admin = synapse.client(&synapse.register_admin("admin").await);
    assert!(site.run(&["doctor"]).await.success().contains("backchannel_logout_uri answers"));

    // Bob has a user from before.
    synapse.register("bob", "an old password").await;
    let known =
        json!({"external_ids": [{"auth_provider": "oidc-chatauth", "external_id": site.account("bob").await["id"]}]});
    let request = admin.request(Method::PUT, "/_synapse/admin/v2/users/@bob:example.org").json(&known);
    assert_eq!(Response::to(request).await.unwrap().status, 200);

    let mut clients = Vec::new();
    for login in ["bob", "alice"] {
        browser.devtools("Network.clearBrowserCookies", json!({})).await;
        browser.open(&format!("{matrix}/_matrix/client/v3/login/sso/redirect/oidc-chatauth?redirectUrl={app}")).await;
        browser.fill("Login", login).await;
        browser.fill("Password", PASSWORD).await;
        browser.press("Sign in").await;
        browser.wait_for("location.search.includes('loginToken')").await;
        let token = browser.run("return new URLSearchParams(location.search).get('loginToken')").await;
        let reply =
            synapse.http.post("/_matrix/client/v3/login", &json!({"type": "m.login.token", "token": token})).await;
        assert_eq!(reply.json()["user_id"], format!("@{login}:example.org"));
        clients.push(synapse.client(&access_token(&reply)));
    }
    assert_eq!(admin.get("/_synapse/admin/v2/users/@alice:example.org").await.json()["displayname"], "Alice Adams");
    for (path, name, text) in [
        ("/account", "account-apps", "Chat"),
        ("/oidc/end-session", "end-session", "Sign out?"),
        ("/oidc/authorize?client_id=unknown", "bad-client", "not set up right"),
    ] {
        browser.open(&format!("{issuer}{path}")).await;
        browser.expect_accessible(name, text).await;
    }

    synapse.daemon.stop().await;
    slapd.apply(&delete(&user_dn("alice")));
    eventually("the outage", async || {
        (sync(&site, "status").await["targets"]["client.synapse"] == false).then_some(())
    })
    .await;
    synapse.daemon.restart().await;

    eventually("the logout", async || {
        whoami(&clients[1]).await.filter(|answer| answer["errcode"] == "M_UNKNOWN_TOKEN")
    })
    .await;
    assert_eq!(whoami(&clients[0]).await.unwrap()["user_id"], "@bob:example.org");
}
