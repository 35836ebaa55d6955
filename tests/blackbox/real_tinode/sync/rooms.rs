//! Rooms of directory groups, and rooms with a token.

use serde_json::{Value, json};

use super::Chat;
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, delete, rename};
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::slapd::{Slapd, group_dn, user_dn};
use crate::support::sunbird::{Sunbird, public_settings};
use crate::support::tinode_client::Session;
use crate::sync::{NOTHING, assert_problem, changes, run, sync};
use crate::tinode::both::{create_room, sign_in};

pub(super) async fn groups(session: &mut Session) -> Vec<String> {
    let topics = session.get("me", "sub").await;
    topics.as_array().into_iter().flatten().filter_map(|topic| Some(topic["topic"].as_str()?.to_owned())).collect()
}

fn with_room(slapd: &Slapd, group: &str, name: &str) -> Value {
    json!({"directories": [slapd.directory(json!({}))], "sync": {"rooms": [{"group": group, "name": name}]}})
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn a_groups_members_have_its_room_and_lose_it_for_good() {
    let slapd = Slapd::start().await;
    for login in ["carol", "dave"] {
        slapd.add_user(login, "");
    }
    let inner = slapd.add_group("inner", &[&user_dn("alice")]);
    let group = slapd.add_group("team", &[&inner, &user_dn("bob"), &user_dn("dave")]);
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), with_room(&slapd, &group, "Team")).await;
    let (mut alice, mut bob) = (chat.session_of("alice").await, chat.session_of("bob").await);
    let (mut carol, mut dave) = (chat.session_of("carol").await, chat.session_of("dave").await);

    let room = eventually("alice's room", async || groups(&mut alice).await.pop()).await;
    run(&chat.site).await;
    assert_eq!(alice.get(&room, "desc").await["public"]["fn"], "Team");
    assert_eq!(alice.request("pub", json!({"topic": room, "content": "hi"})).await.code(), 202);
    assert_eq!([bob.attach(&room).await.code(), carol.attach(&room).await.code()], [200, 403]);
    dave.attach(&room).await;
    assert_eq!(dave.request("leave", json!({"topic": room, "unsub": true})).await.code(), 200);

    let members =
        |verb: &str, login| format!("dn: {group}\nchangetype: modify\n{verb}: member\nmember: {}\n\n", user_dn(login));
    slapd.apply(&(members("delete", "bob") + &members("delete", "dave")));
    assert_eq!(run(&chat.site).await, ["leave bob", "leave dave"]);
    assert_eq!([bob.attach(&room).await.code(), dave.attach(&room).await.code()], [403, 403]);
    slapd.apply(&members("add", "bob"));
    assert_eq!(run(&chat.site).await, ["join bob"]);
    assert_eq!(bob.attach(&room).await.code(), 200);

    // While the settings still name the group's old DN, the room is left as it is.
    slapd.apply(&rename(&group, "cn=crew", "ou=groups,dc=example,dc=org"));
    let result = sync(&chat.site, "run").await;
    assert_eq!(changes(&result), NOTHING);
    assert_problem(&result, "a room is left as it is");
    let mut chat = chat;
    for name in ["Team", "Crew"] {
        chat = chat.crashed(with_room(&slapd, &group_dn("crew"), name)).await;
        run(&chat.site).await;
    }
    assert_eq!(
        (groups(&mut alice).await, &alice.get(&room, "desc").await["public"]["fn"]),
        (vec![room.clone()], &json!("Crew"))
    );

    slapd.apply(&delete(&user_dn("bob")));
    assert_eq!(run(&chat.site).await, ["leave bob", "shut_out bob"]);
    let chat = chat.crashed(json!({"sync": {"rooms": null}})).await;
    run(&chat.site).await;
    assert_eq!(groups(&mut alice).await, [room]);
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn only_a_rooms_admin_adds_people_by_hand_and_they_stay() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "");
    let group = slapd.add_group("team", &[&user_dn("alice")]);
    let mut settings = with_room(&slapd, &group, "Team");
    settings["local_accounts"] = true.into();
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), settings).await;
    let (mut alice, mut bob) = (chat.session_of("alice").await, chat.session_of("bob").await);
    let (mut carol, mut boss) = (chat.session_of("carol").await, chat.root().await);
    let room = eventually("alice's room", async || groups(&mut alice).await.pop()).await;
    let (invite, post) = (|sub: Value| json!({"topic": room, "sub": sub}), json!({"topic": room, "content": "hi"}));
    alice.attach(&room).await;
    assert_eq!(alice.request("set", invite(json!({"user": bob.user}))).await.code(), 403);

    let owner = json!({"obo": format!("usr{}", chat.site.account("chatauth#sync").await["uid"].as_str().unwrap())});
    boss.request_with("sub", json!({"topic": room}), owner.clone()).await;
    boss.request_with("set", invite(json!({"user": bob.user, "mode": "JRWPAS"})), owner).await;
    bob.attach(&room).await;
    // This alone does not let her read or write.
    assert_eq!(bob.request("set", invite(json!({"user": carol.user}))).await.code(), 200);
    slapd.apply(&format!("dn: {group}\nchangetype: modify\nadd: member\nmember: {}\n", user_dn("carol")));
    run(&chat.site).await;

    carol.attach(&room).await;
    assert_eq!(carol.request("pub", post.clone()).await.code(), 202);
    assert_eq!(bob.request("pub", post).await.code(), 202);
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn a_full_room_is_reported_with_tinodes_setting() {
    let (slapd, mut tinode) = (Slapd::start().await, RealTinode::new());
    slapd.add_user("carol", "");
    let group = slapd.add_group("team", &[&user_dn("alice"), &user_dn("bob"), &user_dn("carol")]);
    tinode.configure(json!({"max_subscriber_count": 3}));
    let mut chat = Chat::synced(Store::Embedded, tinode, with_room(&slapd, &group, "Team")).await;
    for login in ["alice", "bob", "carol"] {
        chat.session_of(login).await;
    }
    assert_problem(&sync(&chat.site, "run").await, "Team: the room is full; raise max_subscriber_count");

    chat.reconfigure_tinode(json!({"max_subscriber_count": 4})).await;
    assert_eq!(sync(&chat.site, "run").await["problems"], json!([]));
    for login in ["alice", "bob", "carol"] {
        assert_eq!(groups(&mut chat.session_of(login).await).await.len(), 1);
    }
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_rooms_token_lets_its_bearer_join_unless_they_are_banned() {
    let tinode = RealTinode::new();
    let mut settings = public_settings(json!({"tinode": tinode.settings()}));
    settings["sync"] = json!({"tinode": null});
    let chat = Chat::synced(Store::Embedded, tinode, settings).await;
    let mut tokens = Vec::new();
    for login in ["alice", "bob", "carol"] {
        chat.site.add_account(login, PASSWORD).await;
        tokens.push(sign_in(&chat.server, login, PASSWORD).await);
    }
    let created = create_room(&chat.server, &tokens[0], json!({"name": "club", "membershipType": "token"})).await.body;
    let (token, room) =
        (created["token"].as_str().unwrap(), created["roomAddress"].as_str().unwrap().split('@').next().unwrap());
    let sunbird = Sunbird::of(&chat.server).await;
    let join = async |bearer: Option<&str>, token: &str| {
        sunbird.post("room/event/join", bearer, json!({"token": token})).await
    };

    assert_eq!(join(None, token).await.status, 401);
    for wrong in [&format!("{token}x"), room, "", "a\n.b", &tokens[1]] {
        assert!(matches!(join(Some(&tokens[1]), wrong).await.status, 400 | 403), "{wrong}");
    }
    // An invitation alone would not let him read or write.
    let (mut alice, mut bob) = (chat.session_of("alice").await, chat.session_of("bob").await);
    alice.attach(room).await;
    assert_eq!(alice.request("set", json!({"topic": room, "sub": {"user": bob.user}})).await.code(), 200);
    for bearer in [&tokens[1], &tokens[1], &tokens[2], &tokens[0]] {
        assert_eq!(join(Some(bearer), token).await.body, json!({"roomAddress": created["roomAddress"]}));
    }
    assert_eq!(chat.session_of("carol").await.get(room, "desc").await["acs"]["mode"], "JRWPS");
    assert_eq!(bob.get(room, "desc").await["acs"]["mode"], "JRWPS");
    assert_eq!(alice.get(room, "desc").await["acs"]["mode"], "JRWPASDO");
    assert_eq!(alice.get(room, "sub").await.as_array().unwrap().len(), 3);

    assert_eq!(alice.request("set", json!({"topic": room, "sub": {"user": bob.user, "mode": "N"}})).await.code(), 200);
    assert_eq!(join(Some(&tokens[1]), token).await.outcome(), "ERR_FORBIDDEN");
    assert!(!chat.site.run(&["export", "-"]).await.stdout.contains(token));
}

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn a_room_that_tinode_misses_for_a_moment_is_not_made_again() {
    let slapd = Slapd::start().await;
    let group = slapd.add_group("team", &[&user_dn("alice"), &user_dn("bob")]);
    let mut chat = Chat::synced(Store::Embedded, RealTinode::new(), with_room(&slapd, &group, "Team")).await;
    let mut bob = chat.session_of("bob").await;
    eventually("the room", async || groups(&mut bob).await.pop()).await;
    let room = chat.tinode.database.sql("SELECT name FROM topics WHERE name LIKE 'grp%'");
    // It must not hold the room in memory.
    chat.tinode.start().await;

    chat.tinode.database.sql("ALTER TABLE topics RENAME TO lost; CREATE TABLE topics (LIKE lost INCLUDING ALL)");
    slapd.apply(&format!("dn: {group}\nchangetype: modify\ndelete: member\nmember: {}\n", user_dn("bob")));
    assert_problem(&sync(&chat.site, "run").await, "no longer has the room");
    chat.tinode.database.sql("DROP TABLE topics; ALTER TABLE lost RENAME TO topics");

    run(&chat.site).await;
    assert_eq!(chat.tinode.database.sql("SELECT name FROM topics WHERE name LIKE 'grp%'"), room);
    assert_eq!(groups(&mut chat.session_of("bob").await).await, NOTHING);
}
