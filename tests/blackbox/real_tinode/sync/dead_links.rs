//! Links to users that Tinode no longer has.

use serde_json::{Value, json};

use super::Chat;
use crate::support::eventually;
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::smtp::Smtp;
use crate::support::tinode::{Router, uid};
use crate::sync::{NOTHING, assert_problem, audited, changes, held, run, sync};

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_second_try_at_signing_up_works_after_tinode_dropped_the_first() {
    let (mut tinode, smtp) = (RealTinode::new(), Smtp::start().await);
    tinode.require_address(&smtp);
    let chat = Chat::synced(Store::Embedded, tinode, json!({})).await;
    let sign_up = async |login: &str, password: &str| {
        let address = json!({"cred": [{"meth": "email", "val": format!("{login}-{password}@example.org")}]});
        chat.client.connect().await.sign_up(&format!("{login}:{password}"), address).await.code()
    };

    for (users, login) in [(1, "alice"), (2, "bobby")] {
        assert_eq!(chat.client.sign_up(&format!("{login}:first-try")).await.code(), 422);
        eventually("Tinode to drop the user", async || (chat.tinode.user_count() == users).then_some(())).await;
        if login == "bobby" {
            assert_eq!(run(&chat.site).await, ["unlink bobby"]);
        }
        assert_eq!(sign_up(login, "second-try").await, 300);
        assert_eq!(sign_up(login, "a-strangers").await, 409);
        assert_eq!(chat.client.login(&format!("{login}:first-try")).await.code(), 401);
    }
    assert_eq!(audited(&chat.server, "sync.unlink").len(), 2);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_dead_link_is_undone_through_the_guard_and_the_account_stays() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({"sync": {"guard": {"count": 1}}})).await;
    let alive = chat.client.sign_up("alive:password").await;
    let link = async |login: &str, number| {
        chat.site.add_account(login, "password").await;
        chat.account(&["link", login, &uid(number)]).await;
    };
    link("alice", 11).await;
    assert_eq!(chat.client.login("alice:password").await.code(), 404);
    assert_eq!(chat.client.sign_up("alice:a-strangers").await.code(), 409);

    assert_eq!(run(&chat.site).await, ["unlink alice"]);
    assert_eq!(
        audited(&chat.server, "sync.unlink"),
        [format!("alice ok tinode: Tinode no longer has the uid {}", uid(11))]
    );
    assert_eq!(chat.client.sign_up("alice:a-strangers").await.code(), 409);
    assert_eq!(chat.client.login("alice:password").await.code(), 200);

    link("bobby", 12).await;
    assert_eq!(held(&sync(&chat.site, "run").await), ["unlink bobby"]);
    assert_eq!(changes(&sync(&chat.site, "approve").await), ["unlink bobby"]);
    assert_eq!(chat.site.account("bobby").await["uid"], Value::Null);
    assert_eq!(run(&chat.site).await, NOTHING);
    assert_eq!(chat.client.login("alive:password").await.user(), alive.user());
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn nothing_is_unlinked_on_a_tinode_that_does_not_know_our_own_user() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let alice = chat.client.sign_up("alice:password").await;
    let mut other = RealTinode::new();
    other.hand_logins_to(&format!("http://{}/", chat.server.address), Router::Separate);
    other.start().await;
    let chat = chat.crashed(json!({"sync": {"tinode": other.settings()}})).await;

    assert_problem(&sync(&chat.site, "run").await, "account unlink 'chatauth#sync'");
    assert_eq!(other.client().sign_up("alice:a-strangers").await.code(), 409);
    assert_eq!(chat.site.account("alice").await["uid"], alice.user()[3..]);

    chat.account(&["unlink", "chatauth#sync"]).await;
    assert_eq!(run(&chat.site).await, ["unlink alice"]);
}
