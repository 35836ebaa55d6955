//! The groups that a leaver owns.

use serde_json::json;

use super::{Chat, make_group, post};
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::tinode_client::Session;
use crate::support::{assert_contains, eventually};
use crate::sync::{assert_problem, changes, problems, run, sync};

async fn is_owner(session: &mut Session, group: &str) -> bool {
    session.get(group, "desc").await["acs"]["mode"].as_str().unwrap().contains('O')
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn the_others_go_on_posting_and_the_owner_gets_back_the_groups_that_nobody_was_given() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let (mut alice, mut bob, mut carol) =
        (chat.person("alice").await, chat.person("bob").await, chat.person("carol").await);
    let (group, channel) =
        (make_group("new", &mut alice, &mut [&mut bob]).await, make_group("nch", &mut alice, &mut [&mut bob]).await);
    let alone = make_group("new", &mut alice, &mut []).await;
    let before = chat.subscriptions();

    chat.account(&["suspend", "alice"]).await;
    let result = sync(&chat.site, "run").await;
    assert_eq!(changes(&result), ["group alice", "group alice", "shut_out alice"]);
    for topic in [&group, &channel] {
        assert_eq!(post(&mut bob, topic, "hi").await, 202);
        assert_problem(&result, &format!("{topic} \"Team\""));
    }
    assert!(!problems(&result).contains(&alone));
    chat.account(&["resume", "alice"]).await;
    assert_eq!(problems(&sync(&chat.site, "run").await), "");
    assert_eq!(chat.subscriptions(), before);

    chat.account(&["suspend", "alice"]).await;
    run(&chat.site).await;
    assert_problem(&sync(&chat.site, "run").await, "alice their groups need a new owner");
    assert_eq!(post(&mut bob, &group, "hi").await, 202);
    let give = async |group: &str, heir: &str| chat.site.run(&["sync", "give-group", group, heir]).await;
    assert_contains(give(&group, "alice").await.failure(), "alice is not admitted");
    assert_contains(give(&alone, "bob").await.failure(), "names no group");
    // She is no member.
    assert_contains(give(&group, "carol").await.success(), &format!("carol now owns {group}"));
    assert_contains(give(&group, "bob").await.failure(), "names no group");
    let left = problems(&sync(&chat.site, "status").await);
    assert!(left.contains(&channel) && !left.contains(&group), "{left}");

    chat.account(&["resume", "alice"]).await;
    assert_eq!(problems(&sync(&chat.site, "run").await), "");
    let mut alice = chat.client.session("alice:password").await;
    assert!(is_owner(&mut carol, &group).await && !is_owner(&mut alice, &group).await);
    assert!(is_owner(&mut alice, &channel).await);
    assert_eq!(post(&mut carol, &group, "hi").await, 202);
    assert_eq!(bob.get(&group, "sub").await.as_array().unwrap().len(), 3);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_group_that_an_earlier_suspension_has_stopped_opens_again_and_its_owner_stays_out() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let (mut alice, mut bob, mut root) = (chat.person("alice").await, chat.person("bob").await, chat.root().await);
    let group = make_group("new", &mut alice, &mut [&mut bob]).await;
    let before = chat.subscriptions();
    root.set_status(&alice.user, "susp").await;
    eventually("the stop", async || (post(&mut bob, &group, "hi").await == 403).then_some(())).await;

    chat.account(&["suspend", "alice"]).await;
    assert_eq!(run(&chat.site).await, ["group alice"]);
    assert_eq!(post(&mut bob, &group, "hi").await, 202);

    // The suspension was a chat admin's.
    chat.account(&["resume", "alice"]).await;
    run(&chat.site).await;
    assert_eq!(chat.client.login("alice:password").await.code(), 403);
    assert_eq!(chat.subscriptions(), before);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_full_group_is_reported_and_can_be_given_to_a_member() {
    let mut tinode = RealTinode::new();
    tinode.configure(json!({"max_subscriber_count": 2}));
    let chat = Chat::synced(Store::Embedded, tinode, json!({})).await;
    let (mut alice, mut bob) = (chat.person("alice").await, chat.person("bob").await);
    chat.person("carol").await;
    let group = make_group("new", &mut alice, &mut [&mut bob]).await;

    chat.account(&["delete", "alice"]).await;
    assert_problem(&sync(&chat.site, "run").await, &format!("{group} \"Team\" (it is full"));
    assert_contains(chat.site.run(&["sync", "give-group", &group, "carol"]).await.failure(), "it is full");
    chat.site.run(&["sync", "give-group", &group, "bob"]).await.success();

    assert!(is_owner(&mut bob, &group).await);
    assert_eq!(post(&mut bob, &group, "hi").await, 202);
    assert_eq!(problems(&sync(&chat.site, "run").await), "");
    assert_eq!(chat.tinode.database.sql("SELECT count(*) FROM users WHERE state = 10"), "1");
}
