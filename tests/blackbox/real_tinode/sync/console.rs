//! What the admin pages say of Tinode and sync, and a reload beside them.

use serde_json::json;

use super::Chat;
use super::rooms::groups;
use crate::moving_in::command;
use crate::support::ldap::delete;
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::visitor::{ORIGIN, Visitor};
use crate::sync::run;

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn the_pages_tell_the_truth_about_tinode_and_a_reload_adds_a_room() {
    let (slapd, console) = (Slapd::start().await, json!({"listen": "127.0.0.1:0", "base_url": ORIGIN}));
    let settings = json!({"directories": [slapd.directory(json!({}))], "console": console});
    let mut chat = Chat::synced(Store::Embedded, RealTinode::new(), settings).await;
    let (mut alice, bob) = (chat.session_of("alice").await, chat.session_of("bob").await);
    let (mut admin, link) =
        (Visitor::new(&[chat.server.console_address().await]), command(&chat.site, "console link").await);
    admin.post("/link", &[("token", link.trim().split_once('=').unwrap().1)]).await;
    let page_of = async |login| format!("/admin/accounts/{}", chat.site.account(login).await["id"].as_str().unwrap());
    let (bobs_page, own_page) = (page_of("bob").await, page_of("chatauth#sync").await);
    admin.post(&format!("{own_page}/unlink"), &[]).await.says(403, "cannot be changed here");
    admin.get("/admin/doctor?login=bob").await.says(200, "Their user is not suspended there");

    let team = slapd.add_group("team", &[&user_dn("alice")]);
    chat.site.configure(json!({"sync": {"rooms": [{"group": team, "name": "Team"}]}}));
    command(&chat.site, "reload").await;
    admin.post("/admin/sync/run", &[]).await.leads_to("/admin/sync?done=ended");
    assert_eq!(groups(&mut alice).await.len(), 1);

    slapd.apply(&delete(&user_dn("bob")));
    run(&chat.site).await;
    bob.evicted().await;
    for path in [&bobs_page, "/admin/accounts?q=bob"] {
        admin.get(path).await.says(200, ">Shut out<");
    }
    admin.get(&bobs_page).await.says(200, "Sync has shut it out of chat: ");
    chat.tinode.database.sql("UPDATE users SET state = 10 WHERE tags::text LIKE '%alice%'");
    admin.get("/admin/doctor?login=alice").await.says(200, "Their user is suspended there");

    let approval = [("until", "2999-01-01T00:00:00Z")];
    admin.post("/admin/sync/approve", &approval).await.leads_to("/admin/sync?done=not-held");
    let missing = json!([{"group": team, "name": "Team", "take_over": {"tinode": "grpAQIDBAUGBwg"}}]);
    chat.site.configure(json!({"sync": {"rooms": missing}}));
    command(&chat.site, "reload").await;
    admin.post("/admin/sync/run", &[]).await.leads_to("/admin/sync?done=not-good");
}
