//! What the person sees in Tinode's own web client, which `TINODE_STATIC_DIR` holds.

use serde_json::json;

use crate::sign_out::{Chat, Peer};
use crate::support::browser::Browser;
use crate::support::ldap::PASSWORD;
use crate::support::real_tinode::RealTinode;
use crate::support::relay::Relay;
use crate::support::site::Store;

const LOGIN_FORM: &str = "document.querySelector('#inputLogin') != null";

#[tokio::test]
#[ignore = "needs Tinode, its web client and Chromium"]
async fn a_sign_out_leads_back_to_the_sign_in_form_and_the_owner_gets_in_again() {
    let mut tinode = RealTinode::new();
    tinode.serve_web_client();
    let relay = Relay::to(tinode.address()).await;
    let chat = Chat::with(Peer::Real(Box::new(tinode)), Store::Embedded, json!({})).await;
    chat.site.add_account("alice", PASSWORD).await;
    let (browser, page) = (Browser::start().await, format!("http://{}/", relay.address));
    browser.open(&page).await;

    for _ in 0..2 {
        browser.wait_for(LOGIN_FORM).await;
        browser.run("document.querySelector('#inputLogin').select()").await;
        browser.keys("alice").await;
        browser.run("document.querySelector('input[type=password]').select()").await;
        browser.keys(&format!("{PASSWORD}\n")).await;
        browser.wait_for_text("You have no chats").await;

        chat.end("alice").await;

        browser.wait_for(LOGIN_FORM).await;
        browser.expect_page("signed-out-of-tinode", "Stay logged in").await;
    }
}
