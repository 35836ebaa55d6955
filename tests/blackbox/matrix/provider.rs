//! The provider stage's demand for a fresh sign-in.

use std::time::{SystemTime, UNIX_EPOCH};

use reqwest::Method;
use serde_json::json;

use super::{PASSWORD, challenge, log_in, site};
use crate::support::oidc::Oidc;
use crate::support::site::Store;

#[tokio::test]
#[ignore = "needs Python servers"]
async fn the_provider_stage_takes_only_a_fresh_sign_in() {
    let oidc = Oidc::start().await;
    let site = site(Store::Embedded).with(json!({"public": {"oidc": [oidc.settings(false)]}}));
    site.add_account("alice", PASSWORD).await;
    site.run(&["account", "oidc", "connect", "alice", "corp", "s1"]).await.success();
    let server = site.start().await;
    let http = server.public().await;
    let session = challenge(&http, "account/deactivate", &log_in(&http).await, json!({})).await;
    let page = format!("/_matrix/client/v3/auth/m.login.sso/fallback/web?session={session}&provider=corp");
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    for (claims, status) in [
        (json!({"auth_time": now - 30 * 86400}), 403),
        (json!({"auth_time": now - 300}), 403),
        (json!({"auth_time": (now - 300) * 1000}), 403),
        (json!({"auth_time": null}), 403),
        (json!({}), 200),
    ] {
        oidc.set_claims("s1", &claims).await;
        let redirect = http.request(Method::GET, &page).send().await.unwrap();
        let url = redirect.headers()["location"].to_str().unwrap();
        assert_eq!(http.get(&oidc.authorize(url, Some("s1")).await).await.status, status, "{claims}");
        assert!(url.contains("max_age=0") && url.contains("prompt=login"), "{url}");
    }
}
