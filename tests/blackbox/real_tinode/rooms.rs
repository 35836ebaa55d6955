//! Rooms, as the groups that Tinode makes of them.

use serde_json::{Value, json};

use super::Chat;
use crate::support::real_tinode::RealTinode;
use crate::support::smtp::Smtp;
use crate::support::sunbird::Reply;
use crate::support::tinode::uid;
use crate::tinode::both::{self, create_room, room_refusal, sign_in};

fn invite(login: &str) -> Value {
    json!([{"medium": "org.sunbird.msg.id.userAddress", "address": format!("{login}@example.org")}])
}

#[track_caller]
fn topic(room: &Reply) -> &str {
    room.body["roomAddress"].as_str().unwrap_or_else(|| panic!("{room:?}")).strip_suffix("@example.org").unwrap()
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_room_is_a_group_with_its_settings_and_invitees_over_wss() {
    let mut tinode = RealTinode::new();
    tinode.serve_tls();
    let chat = Chat::with_rooms(tinode).await;
    for login in ["alice", "bob", "carol"] {
        chat.site.add_account(login, "password").await;
    }
    let (mut bob, mut carol) = (chat.client.session("bob:password").await, chat.client.session("carol:password").await);
    let token = sign_in(&chat.server, "alice", "password").await;

    let closed = json!({"name": "staff", "topic": "Say \"hi\"", "invite": invite("bob")});
    let closed = create_room(&chat.server, &token, closed).await;
    let open = json!({"name": "class/7b", "visibility": "listed", "membershipType": "open"});
    let open = create_room(&chat.server, &token, open).await;

    assert_eq!(bob.attach(topic(&closed)).await.code(), 200);
    assert_eq!(bob.get(topic(&closed), "desc").await["public"], json!({"fn": "staff", "note": "Say \"hi\""}));
    assert_eq!(bob.request("pub", json!({"topic": topic(&closed), "content": "hi"})).await.code(), 202);
    assert_eq!(carol.attach(topic(&closed)).await.code(), 403);
    assert_eq!(carol.find("staff").await, [""; 0]);
    assert_eq!(carol.find("class.7b").await, [topic(&open)]);
    assert_eq!(carol.attach(topic(&open)).await.code(), 200);
    let mut alice = chat.client.session(&token).await;
    assert_eq!(alice.get(topic(&closed), "desc").await["acs"]["mode"], "JRWPASDO");
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_room_needs_an_address_until_the_named_setting_is_changed() {
    let (mut tinode, smtp) = (RealTinode::new(), Smtp::start().await);
    tinode.require_address(&smtp);
    let mut chat = Chat::with_rooms(tinode).await;

    both::a_room_needs_an_address(&chat.site, &chat.server).await;

    chat.reconfigure_tinode(json!({"acc_validation": {"email": {"required": []}}})).await;
    let token = sign_in(&chat.server, "unproved", "password").await;
    assert_eq!(create_room(&chat.server, &token, json!({"name": "a"})).await.status, 200);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn each_refusal_that_an_operator_can_end_names_its_cause_and_leaves_no_group() {
    let mut tinode = RealTinode::new();
    tinode.configure(json!({"max_subscriber_count": 2}));
    let mut chat = Chat::with_rooms(tinode).await;
    for login in ["alice", "bob", "carol", "dropped", "newcomer"] {
        chat.site.add_account(login, "password").await;
    }
    let (bob, _) = (chat.client.login("bob:password").await, chat.client.login("carol:password").await);
    let refusal = async |chat: &Chat, login: &str, invitees: Value| {
        let token = sign_in(&chat.server, login, "password").await;
        room_refusal(&chat.server, &token, json!({"name": "a", "invite": invitees})).await
    };

    let two = json!([invite("bob")[0], invite("carol")[0]]);
    assert!(refusal(&chat, "alice", two).await.contains("max_subscriber_count"));
    chat.root().await.set_status(bob.user(), "susp").await;
    assert!(refusal(&chat, "bob", json!([])).await.contains("suspended"));
    chat.account(&["link", "dropped", &uid(7)]).await;
    assert!(refusal(&chat, "dropped", json!([])).await.contains("account unlink"));
    chat.reconfigure_tinode(json!({"auth_config": {"rest": {"allow_new_accounts": false}}})).await;
    assert!(refusal(&chat, "newcomer", json!([])).await.contains("allow_new_accounts"));
    chat.reconfigure_tinode(json!({"auth_config": {"logical_names": null, "rest": null}})).await;
    assert!(refusal(&chat, "alice", json!([])).await.contains("logical_names"));

    assert_eq!(chat.tinode.database.sql("SELECT count(*) FROM topics WHERE name LIKE 'grp%'"), "0");
}
