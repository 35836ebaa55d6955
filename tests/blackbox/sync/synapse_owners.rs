//! Whose a Synapse user is: users from before sync, users who only share a name, and users who change hands.

use serde_json::{Value, json};

use super::synapse::{Matrix, user, whoami};
use super::{NOTHING, assert_problem, problems, run, sync};
use crate::support::eventually;
use crate::support::http::Http;
use crate::support::ldap::{PASSWORD, delete};
use crate::support::slapd::user_dn;
use crate::support::tinode::{outcome, uid};

const OPEN: &str = "ok";
const LOCKED: &str = "M_USER_LOCKED";
const ENDED: &str = "M_UNKNOWN_TOKEN";

impl Matrix {
    /// A user with a password of Synapse's own.
    async fn own_user(&self, name: &str) -> Http {
        self.synapse.client(&self.synapse.register(name, "a password").await)
    }

    async fn sign_up(&self, number: usize, login: &str) {
        self.server.as_ref().unwrap().tinode().sign_up(&uid(number), &format!("{login}:{PASSWORD}")).await;
    }

    /// Returns the settings of sync.
    fn turn_sync_off(&mut self) -> Value {
        let mut settings: Value =
            serde_json::from_slice(&std::fs::read(self.site.path("config.json")).unwrap()).unwrap();
        self.site.configure(json!({"sync": null, "local_accounts": true}));
        json!({"sync": settings["sync"].take()})
    }
}

pub(super) async fn wait_until(client: &Http, state: &str) {
    eventually(state, async || (whoami(client).await == state).then_some(())).await;
}

#[tokio::test]
#[ignore = "needs slapd and Synapse"]
async fn users_from_before_sync_are_taken_on_or_reported() {
    let mut matrix = Matrix::prepare().await;
    let with_sync = matrix.turn_sync_off();
    let (ops, imported) = (matrix.own_user("ops").await, matrix.own_user("imported").await);
    matrix.server = Some(matrix.site.start().await);
    matrix.sign_up(1, "guest").await;
    matrix.site.add_account("imported", PASSWORD).await;
    let [alice, bob, carol, _, guest] =
        futures_util::future::join_all(["alice", "bob", "carol", "dave", "guest"].map(|login| matrix.log_in(login)))
            .await
            .try_into()
            .unwrap_or_else(|_| unreachable!());
    // Synapse keeps whole seconds.
    let made_at = matrix.admin.get(&user("ops")).await.json()["creation_ts"].as_u64().unwrap();
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    eventually("the next second", async || (now() > made_at).then_some(())).await;
    matrix.sign_up(2, "ops").await;
    matrix.account("suspend", "ops").await;
    matrix.slapd.disable("carol");
    matrix.slapd.apply(&delete(&user_dn("dave")));

    matrix.restart(with_sync).await;
    let result = sync(&matrix.site, "run").await;
    assert_problem(&result, "3 (carol, dave, ops)");
    assert_problem(&result, "chatauth sync hand-over LOGIN");

    matrix.slapd.apply(&delete(&user_dn("alice")));
    matrix.account("delete", "guest").await;
    matrix.account("suspend", "imported").await;
    matrix.account("delete", "ops").await;
    matrix.site.run(&["sync", "hand-over", "carol"]).await.success();
    run(&matrix.site).await;
    for client in [&alice, &guest, &imported, &carol] {
        wait_until(client, LOCKED).await;
    }
    assert_eq!([whoami(&bob).await, whoami(&ops).await], [OPEN; 2]);

    matrix.set_locked("dave", true).await;
    matrix.change("ops", json!({"user_type": "bot"})).await;
    assert_eq!(problems(&sync(&matrix.site, "run").await), "");
    matrix.restart(json!({})).await;
    assert_eq!(problems(&sync(&matrix.site, "run").await), "");
    assert_eq!(run(&matrix.site).await, NOTHING);
}

#[tokio::test]
#[ignore = "needs slapd and Synapse"]
async fn a_name_alone_gives_nobody_a_user_and_a_new_holder_gets_no_old_session() {
    let mut matrix = Matrix::prepare().await;
    matrix.site.configure(json!({"local_accounts": true}));
    matrix.site.add_account("early", PASSWORD).await;
    matrix.server = Some(matrix.site.start().await);
    run(&matrix.site).await;

    check_a_name_alone_does_nothing(&matrix).await;
    check_a_hand_over(&mut matrix).await;
    check_a_new_external_id(&matrix).await;
}

async fn check_a_name_alone_does_nothing(matrix: &Matrix) {
    let mut own = Vec::new();
    for name in ["ops", "backup", "alerts", "news"] {
        own.push(matrix.own_user(name).await);
    }
    matrix.sign_up(1, "ops").await;
    assert_eq!(outcome(&matrix.server.as_ref().unwrap().tinode().del(&uid(1)).await), "ok");
    matrix.site.add_account("backup", PASSWORD).await;
    matrix.site.run_with_stdin(&["account", "passwd", "backup"], "another password").await.success();
    matrix.account("suspend", "backup").await;
    for (from, to) in [("early", "alerts"), ("alerts", "news")] {
        matrix.site.run(&["account", "rename", from, to]).await.success();
    }
    matrix.account("delete", "news").await;

    matrix.sign_up(2, "guest").await;
    let guest = matrix.log_in("guest").await;
    matrix.account("delete", "guest").await;
    wait_until(&guest, LOCKED).await;
    run(&matrix.site).await;
    for client in &own {
        assert_eq!(whoami(client).await, OPEN);
    }
}

async fn check_a_hand_over(matrix: &mut Matrix) {
    let leaver = matrix.log_in("alice").await;
    matrix.slapd.apply(&delete(&user_dn("alice")));
    run(&matrix.site).await;
    matrix.slapd.add_user("alice", "");

    matrix.relay.hold_next("/logout/all");
    matrix.site.run(&["sync", "hand-over", "alice"]).await.success();
    eventually("the logout", async || matrix.relay.is_holding().then_some(())).await;
    assert_ne!(matrix.synapse.log_in("alice", PASSWORD).await.status, 200);
    assert_eq!(whoami(&leaver).await, LOCKED);
    matrix.restart(json!({})).await;
    matrix.relay.release();

    run(&matrix.site).await;
    assert_eq!(whoami(&leaver).await, ENDED);
    let newcomer = matrix.log_in("alice").await;
    run(&matrix.site).await;
    assert_eq!(whoami(&newcomer).await, OPEN);
}

async fn check_a_new_external_id(matrix: &Matrix) {
    let give_to = async |login| {
        let id = matrix.site.account(login).await["id"].take();
        matrix.change("bob", json!({"external_ids": [{"auth_provider": "oidc-chatauth", "external_id": id}]})).await;
    };
    let leaver = matrix.log_in("bob").await;
    give_to("bob").await;
    matrix.slapd.apply(&delete(&user_dn("bob")));
    run(&matrix.site).await;
    assert_eq!(whoami(&leaver).await, LOCKED);

    give_to("carol").await;
    run(&matrix.site).await;
    assert_eq!(matrix.admin.get(&user("bob")).await.json()["locked"], false);
    assert_eq!(whoami(&leaver).await, ENDED);
}
