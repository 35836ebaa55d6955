//! The Compose sample's `tinode.conf`.

use reqwest::Url;
use serde_json::json;

use crate::samples::compose::Stack;
use crate::support::eventually;
use crate::support::postgres::run;
use crate::support::real_tinode::RealTinode;
use crate::support::tinode_client::Client;

#[tokio::test]
#[ignore = "needs Tinode"]
async fn the_compose_samples_tinode_makes_its_database_logs_people_in_and_admits_sync() {
    let mut tinode = RealTinode::new();
    let url = Url::parse(tinode.settings()["url"].as_str().unwrap()).unwrap();
    let stack = Stack::start(url.authority()).await;
    tinode.configure(json!({"auth_config": null, "store_config": null}));
    tinode.configure(stack.tinode_conf());
    tinode.configure(json!({"listen": url.authority()}));
    run(&mut tinode.database_tool());
    tinode.start().await;
    let client = Client::new(&stack.tinode_settings());

    let signed_up = client.sign_up("bob:bob12345").await;

    assert_eq!(client.login("bob:bob12345").await.user(), signed_up.user());
    assert_eq!(stack.chatauth.account("bob").await["uid"].as_str(), signed_up.user().strip_prefix("usr"));
    eventually("a good run", async || stack.chatauth.run(&["sync", "run"]).await.status.success().then_some(())).await;
    stack.chatauth.run(&["account", "sign-out", "bob"]).await.success();
    assert_eq!(client.reconnect(&signed_up).await.code(), 401);
}
