//! Links to users that Tinode no longer has.

use serde_json::{Value, json};

use super::Chat;
use crate::support::eventually;
use crate::support::postgres::program;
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
            assert_eq!(run(&chat.site).await, NOTHING);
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
        chat.server.tinode().link(&uid(number), &format!("{login}:password")).await;
    };
    link("alice", 11).await;
    assert_eq!(chat.client.login("alice:password").await.code(), 404);
    assert_eq!(chat.client.sign_up("alice:a-strangers").await.code(), 409);

    assert_eq!(run(&chat.site).await, NOTHING);
    assert_eq!(run(&chat.site).await, ["unlink alice"]);
    assert_eq!(
        audited(&chat.server, "sync.unlink"),
        [format!("alice ok tinode: Tinode no longer has the uid {}", uid(11))]
    );
    assert_eq!(chat.client.sign_up("alice:a-strangers").await.code(), 409);
    assert_eq!(chat.client.login("alice:password").await.code(), 200);

    link("bobby", 12).await;
    assert_eq!(run(&chat.site).await, NOTHING);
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
    assert_eq!(run(&chat.site).await, NOTHING);
    assert_eq!(run(&chat.site).await, ["unlink alice"]);
}

impl Chat {
    /// Tinode answers 404 for those whom this condition picks, and for nobody else. Their state is kept.
    fn lose_users(&self, condition: &str) {
        self.tinode.database.sql(&format!(
            "UPDATE users SET state = useragent::int, useragent = '' WHERE state = 20; \
             UPDATE users SET useragent = state, state = 20 WHERE {condition}"
        ));
    }
}

const PEOPLE: &str = "createdat > (SELECT min(createdat) FROM users)";
const NOBODY: &str = "false";

#[tokio::test]
#[ignore = "needs Tinode"]
async fn a_database_that_drops_its_connections_unlinks_nobody() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let (mut root, alice) = (chat.root().await, chat.client.sign_up("alice:password").await);
    let database = &chat.tinode.database;
    let mut locker = tokio::process::Command::new(program("psql"));
    locker.args(["-XAtq", "-d", &database.url, "-c", "BEGIN; LOCK users; SELECT pg_sleep(600)"]);
    let _locker = locker.kill_on_drop(true).stderr(std::process::Stdio::null()).spawn().unwrap();
    let backends = |does: &str, waiting: &str| {
        database.sql(&format!(
            "SELECT count({does}) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = '{waiting}'"
        ))
    };
    let cut_off = async |waiting: &str| {
        eventually("a query", async || (backends("pg_terminate_backend(pid, 5000)", waiting) != "0").then_some(()))
            .await;
    };
    eventually("the lock", async || (backends("*", "PgSleep") == "1").then_some(())).await;

    let question = root.request("get", json!({"topic": alice.user(), "what": "desc"}));
    assert_eq!(tokio::join!(question, cut_off("relation")).0.code(), 404);
    let outage = async {
        for _ in 0..8 {
            cut_off("relation").await;
        }
        cut_off("PgSleep").await;
    };
    tokio::join!(sync(&chat.site, "run"), outage);

    eventually("a good run", async || (sync(&chat.site, "run").await["good"] == true).then_some(())).await;
    assert_eq!(audited(&chat.server, "sync.unlink"), NOTHING);
    assert_eq!(chat.client.login("alice:password").await.user(), alice.user());
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn users_whom_one_run_misses_stay_linked_and_are_still_shut_out_and_let_in() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let mut tokens = Vec::new();
    for login in ["stays", "leaves", "deleted", "returns"] {
        tokens.push(chat.client.sign_up(&format!("{login}:password")).await);
    }
    let answers = async || {
        let mut codes = Vec::new();
        for token in &tokens {
            codes.push(chat.client.reconnect(token).await.code());
        }
        codes
    };
    chat.account(&["suspend", "returns"]).await;
    run(&chat.site).await;

    chat.lose_users(PEOPLE);
    let asked_before = chat.tinode.log().len();
    for command in [["suspend", "leaves"], ["delete", "deleted"], ["resume", "returns"]] {
        chat.account(&command).await;
    }
    let is_asked =
        || tokens[1..].iter().all(|token| chat.tinode.log()[asked_before..].matches(token.user()).count() >= 3);
    eventually("Tinode to be asked", async || is_asked().then_some(())).await;
    chat.lose_users(NOBODY);
    run(&chat.site).await;
    assert_eq!(answers().await, [200, 403, 403, 200]);

    // Twice, with a run between that finds them.
    for _ in 0..2 {
        chat.lose_users(PEOPLE);
        assert_eq!(run(&chat.site).await, NOTHING);
        chat.lose_users(NOBODY);
        assert_eq!(run(&chat.site).await, NOTHING);
    }
    chat.account(&["resume", "leaves"]).await;
    assert_eq!(run(&chat.site).await, ["let_in leaves"]);
    assert_eq!(chat.client.login("leaves:password").await.user(), tokens[1].user());
    assert_eq!(audited(&chat.server, "sync.unlink"), NOTHING);
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn while_tinode_misses_our_own_user_too_no_run_unlinks_and_no_sign_up_takes_a_login() {
    let chat = Chat::synced(Store::Embedded, RealTinode::new(), json!({})).await;
    let alice = chat.client.sign_up("alice:password").await;

    chat.lose_users("true");
    assert_eq!(chat.client.sign_up("alice:a-strangers").await.code(), 409);
    for _ in 0..3 {
        assert_problem(&sync(&chat.site, "run").await, "its database is failing");
    }
    chat.lose_users(NOBODY);

    assert_eq!(run(&chat.site).await, NOTHING);
    assert_eq!(chat.client.login("alice:password").await.user(), alice.user());
}
