//! The life of a directory's user.

use serde_json::{Value, json};

use super::Chat;
use crate::support::ldap::{delete, rename, replace, secret};
use crate::support::real_tinode::RealTinode;
use crate::support::site::Site;
use crate::support::slapd::{PEOPLE, Slapd, user_dn};
use crate::support::tinode::Router;
use crate::tinode::both;

fn site(slapd: &Slapd, overrides: Value) -> Site {
    Site::new().with(json!({"directories": [slapd.directory(overrides)]}))
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_directory_user_keeps_one_tinode_user_on_both_routers() {
    for router in Router::ALL {
        let mut slapd = Slapd::start().await;
        let chat = Chat::on_router(site(&slapd, json!({})), RealTinode::new(), router).await;
        let client = &chat.client;

        let mut alice = client.session(&secret("alice")).await;
        assert_eq!(alice.get("me", "desc").await["public"]["fn"], "Alice Adams");
        assert_eq!(
            client.session(&secret("bob")).await.find("email:alice.adams@mail.example.org").await,
            [alice.user.as_str()]
        );
        assert_eq!(client.login("alice:wrong").await.code(), 401);
        assert_eq!(client.sign_up("carol:password").await.code(), 501);
        assert_eq!(alice.change_secret(":A new password 2").await.code(), 501);
        assert_eq!(alice.delete_user("").await.code(), 405);

        slapd.apply(&rename(&user_dn("alice"), "uid=alicia", PEOPLE));
        assert_eq!(client.login(&secret("alicia")).await.user(), alice.user);
        slapd.add_user("alice", "");
        assert_ne!(client.login(&secret("alice")).await.user(), alice.user);

        slapd.stop();
        assert_eq!(client.login(&secret("alicia")).await.code(), 500);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn root_deletes_a_leaver_and_a_user_that_we_do_not_hold() {
    let slapd = Slapd::start().await;
    let admins = slapd.add_group("admins", &[&user_dn("alice")]);
    let chat = Chat::at(site(&slapd, json!({"root_groups": [admins]})), RealTinode::new()).await;
    slapd.add_user("leaver", "");
    slapd.add_user("forgotten", "");
    let mut root = chat.client.session(&secret("alice")).await;
    let leaver = chat.client.session(&secret("leaver")).await;
    let (forgotten, bob) = (chat.client.login(&secret("forgotten")).await, chat.client.login(&secret("bob")).await);
    slapd.apply(&delete(&user_dn("leaver")));
    chat.account(&["delete", "forgotten"]).await;

    for (user, code) in [(leaver.user.as_str(), 200), (forgotten.user(), 200), (bob.user(), 405)] {
        assert_eq!(root.delete_user(user).await.code(), code, "{user}");
    }

    leaver.evicted().await;
    assert_eq!(chat.tinode.user_count(), 2);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_member_of_many_groups_can_edit_tags_unless_max_tags_is_above_tinodes_limit() {
    let slapd = Slapd::start().await;
    let groups: Vec<_> = (0..20).map(|number| slapd.add_group(&format!("g{number}"), &[&user_dn("alice")])).collect();
    // Restricted tags cannot be dropped, so only a limit below Tinode's leaves room for one more.
    for (max_tags, code) in [(15, 200), (20, 403)] {
        let site = site(&slapd, json!({"tag_groups": groups})).with(json!({"tinode": {"max_tags": max_tags}}));
        let chat = Chat::at(site, RealTinode::new()).await;
        let mut alice = chat.client.session(&secret("alice")).await;

        let mut tags = alice.get("me", "tags").await.as_array().unwrap().clone();
        assert_eq!(tags.len(), max_tags);
        assert!(
            tags.contains(&json!("basic:alice")) && tags.contains(&json!("email:alice.adams@mail.example.org")),
            "{tags:?}"
        );
        tags.push("likes:music".into());
        assert_eq!(alice.request("set", json!({"topic": "me", "tags": tags})).await.code(), code);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_reads_tags_and_profile_only_when_it_makes_the_user() {
    let slapd = Slapd::start().await;
    let chat = Chat::at(Site::new().with(slapd.settings()), RealTinode::new()).await;
    let alice = chat.client.login(&secret("alice")).await;
    slapd.apply(&replace(&user_dn("alice"), "displayName", "Alicia Brown"));
    slapd.apply(&rename(&user_dn("alice"), "uid=alicia", PEOPLE));

    let mut alicia = chat.client.session(&secret("alicia")).await;

    assert_eq!(alicia.get("me", "desc").await["public"]["fn"], "Alice Adams");
    let mut bob = chat.client.session(&secret("bob")).await;
    assert_eq!(bob.find("basic:alice").await, [alice.user()]);
    assert_eq!(bob.find("basic:alicia").await, [""; 0]);
    assert_eq!(bob.find("alice").await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn first_logins_at_once_all_get_one_user() {
    let slapd = Slapd::start().await;
    let chat =
        Chat::at(Site::new().with(slapd.settings()).with(json!({"local_accounts": true})), RealTinode::new()).await;
    chat.site.add_account("carol", "password").await;

    both::first_logins_at_once(&chat.client, &secret("alice")).await;
    both::first_logins_at_once(&chat.client, "carol:password").await;

    assert_eq!(chat.tinode.user_count(), 2);
}
