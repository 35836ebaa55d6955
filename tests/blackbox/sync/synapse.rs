//! Sync on a real Synapse. It takes seconds to start, so each test goes through much.

use reqwest::Method;
use serde_json::{Value, json};

use super::{BY_HAND, NOTHING, assert_problem, audited, fixed_site, run, sync};
use crate::support::consumer::Consumer;
use crate::support::http::{Http, Response};
use crate::support::ldap::{PASSWORD, delete, line, replace};
use crate::support::relay::Relay;
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Slapd, group_dn, user_dn};
use crate::support::synapse::{Synapse, access_token};
use crate::support::{assert_contains, eventually};

const PHOTO: &[u8] = b"\xff\xd8\xffphoto\xff\xd9";

pub(super) struct Matrix {
    pub server: Option<Server>,
    pub site: Site,
    pub slapd: Slapd,
    pub synapse: Synapse,
    /// Sync reaches Synapse through it.
    pub relay: Relay,
    pub admin: Http,
    pub group: String,
}

pub(super) fn user(login: &str) -> String {
    format!("/_synapse/admin/v2/users/@{login}:example.org")
}

pub(super) async fn whoami(client: &Http) -> String {
    let answer = client.get("/_matrix/client/v3/account/whoami").await.json();
    answer["errcode"].as_str().unwrap_or("ok").to_owned()
}

pub(super) async fn rooms(client: &Http) -> Vec<String> {
    serde_json::from_value(client.get("/_matrix/client/v3/joined_rooms").await.json()["joined_rooms"].take()).unwrap()
}

impl Matrix {
    pub async fn start() -> Self {
        let mut matrix = Self::prepare().await;
        matrix.server = Some(matrix.site.start().await);
        matrix
    }

    /// All but chatauth runs.
    pub async fn prepare() -> Self {
        let (slapd, (site, address)) = (Slapd::start().await, fixed_site(Store::Embedded));
        let caller = Consumer::create(&site, "synapse", "chat").await;
        let synapse = Synapse::asking(address, &caller, &json!({})).await;
        let (token, relay) = (synapse.register_admin("chatauth").await, Relay::to(synapse.address).await);
        let admin = synapse.client(&token);
        let unlimited = json!({"messages_per_second": 0});
        assert_eq!(
            admin.post("/_synapse/admin/v1/users/@chatauth:example.org/override_ratelimit", &unlimited).await.status,
            200
        );
        for login in ["carol", "dave", "never"] {
            slapd.add_user(login, "");
        }
        let inner = slapd.add_group("inner", &[&user_dn("alice")]);
        let group = slapd.add_group("team", &[&inner, &user_dn("bob"), &user_dn("never")]);
        site.write("synapse.token", format!("{token}\n"));
        let site = site.with(slapd.settings()).with(json!({"sync": {
            "interval": BY_HAND,
            "synapse": {"url": format!("http://{}", relay.address), "server_name": "example.org", "admin_token_file": "synapse.token"},
            "rooms": [{"group": group, "name": "Team"}],
        }}));
        Self { server: None, site, slapd, synapse, relay, admin, group }
    }

    pub async fn log_in(&self, login: &str) -> Http {
        self.synapse.client(&access_token(&self.synapse.log_in(login, PASSWORD).await))
    }

    pub async fn set_locked(&self, login: &str, locked: bool) {
        self.change(login, json!({"locked": locked})).await;
    }

    /// As a chat admin.
    pub async fn change(&self, login: &str, fields: Value) {
        let request = self.admin.request(Method::PUT, &user(login)).json(&fields);
        assert_eq!(Response::to(request).await.unwrap().status, 200);
    }

    pub async fn account(&self, command: &str, login: &str) {
        self.site.run(&["account", command, login]).await.success();
    }

    pub async fn restart(&mut self, settings: Value) {
        self.server.take().unwrap().kill().await;
        self.site.configure(settings);
        self.server = Some(self.site.start().await);
    }

    async fn check_rooms(&mut self, [alice, bob, carol]: [&Http; 3]) {
        let room = eventually("alice's room", async || rooms(alice).await.pop()).await;
        eventually("bob's room", async || rooms(bob).await.pop()).await;
        assert_eq!(rooms(carol).await, NOTHING);
        let by_hand = self
            .admin
            .post(&format!("/_synapse/admin/v1/join/{room}"), &json!({"user_id": "@carol:example.org"}))
            .await;
        assert_eq!(by_hand.status, 200);
        run(&self.site).await;

        self.slapd.apply(&format!(
            "dn: {}\nchangetype: modify\ndelete: member\nmember: {}\n",
            self.group,
            user_dn("bob")
        ));
        assert_eq!(run(&self.site).await, ["leave bob"]);
        assert_eq!(bob.post(&format!("/_matrix/client/v3/join/{room}"), &json!({})).await.status, 403);
        let invitation = alice
            .post(&format!("/_matrix/client/v3/rooms/{room}/invite"), &json!({"user_id": "@bob:example.org"}))
            .await;
        assert_eq!(invitation.status, 403);

        self.restart(json!({"sync": {"rooms": [{"group": self.group, "name": "Crew"}]}})).await;
        run(&self.site).await;
        assert_eq!(
            carol.get(&format!("/_matrix/client/v3/rooms/{room}/state/m.room.name")).await.json()["name"],
            "Crew"
        );
        assert_eq!(rooms(&self.admin).await, [room]);
    }

    async fn check_profiles(&self) {
        assert_eq!(self.admin.get(&user("alice")).await.json()["displayname"], "Alice Adams");
        let dn = user_dn("alice");
        let photo = format!("dn: {dn}\nchangetype: modify\nreplace: jpegPhoto\n");
        self.slapd.apply(&format!("{}{photo}{}", replace(&dn, "displayName", "Alice <Ž>"), line("jpegPhoto", PHOTO)));
        assert_eq!(run(&self.site).await, ["profile alice"; 2]);
        let shown = self.admin.get(&user("alice")).await.json();
        assert_eq!(shown["displayname"], "Alice <Ž>");
        let media = shown["avatar_url"].as_str().unwrap().replace("mxc://", "/_matrix/client/v1/media/download/");
        assert_eq!(self.admin.request(Method::GET, &media).send().await.unwrap().bytes().await.unwrap(), PHOTO);
        assert_eq!(run(&self.site).await, NOTHING);

        self.slapd.apply(&photo);
        assert_eq!(run(&self.site).await, ["profile alice"]);
        assert_eq!(self.admin.get(&user("alice")).await.json()["avatar_url"], Value::Null);
    }

    async fn check_locks(&self, [alice, bob]: [&Http; 2]) {
        self.set_locked("bob", true).await;
        for login in ["alice", "bob", "never"] {
            self.account("suspend", login).await;
        }
        eventually("the lock", async || (whoami(alice).await == "M_USER_LOCKED").then_some(())).await;
        run(&self.site).await;
        assert_eq!(self.admin.get(&user("never")).await.status, 404);

        self.set_locked("alice", false).await;
        assert_eq!(run(&self.site).await, ["shut_out alice"]);

        for login in ["alice", "bob"] {
            self.account("resume", login).await;
        }
        run(&self.site).await;
        assert_eq!([whoami(alice).await, whoami(bob).await], ["ok", "M_USER_LOCKED"]);
        assert_eq!(rooms(alice).await.len(), 1);
    }

    /// chatauth dies after Synapse has locked the user, and before it has heard so.
    async fn check_a_crash_forgets_no_lock(&mut self, carol: &Http) {
        self.relay.hold_answer_to_next(r#"{"locked":true}"#);
        self.account("suspend", "carol").await;
        eventually("the lock", async || (whoami(carol).await == "M_USER_LOCKED").then_some(())).await;
        assert!(self.relay.is_holding());
        self.server.take().unwrap().kill().await;
        self.relay.release();

        self.account("resume", "carol").await;
        self.server = Some(self.site.start().await);
        run(&self.site).await;
        assert_eq!(whoami(carol).await, "ok");
    }

    async fn check_an_outage_only_delays(&mut self, dave: &Http) {
        self.synapse.daemon.stop().await;
        self.slapd.apply(&delete(&user_dn("dave")));
        // The group is changed by mistake, and changed back.
        for members in [[user_dn("bob"), user_dn("never")], [group_dn("inner"), user_dn("never")]] {
            let [one, other] = members.map(|dn| line("member", dn));
            self.slapd.apply(&format!("dn: {}\nchangetype: modify\nreplace: member\n{one}{other}", self.group));
            assert_problem(&sync(&self.site, "run").await, "cannot reach Synapse");
        }
        self.synapse.daemon.restart().await;
        let dave = async || Response::to(dave.request(Method::GET, "/_matrix/client/v3/account/whoami")).await.ok();
        eventually("the lock", async || dave().await.filter(|answer| answer.body.contains("M_USER_LOCKED"))).await;

        self.slapd.add_user("dave", "");
        assert_eq!(self.synapse.log_in("dave", PASSWORD).await.status, 403);
        assert_problem(&sync(&self.site, "run").await, "hand-over dave");
        for action in ["sync.join", "sync.leave"] {
            assert_eq!(audited(self.server.as_ref().unwrap(), action), NOTHING);
        }
        assert_eq!(self.admin.get(&user("dave")).await.json()["locked"], true);
    }
}

#[tokio::test]
#[ignore = "needs slapd and Synapse"]
async fn synapse_follows_the_directory_through_crashes_and_outages() {
    let mut matrix = Matrix::start().await;
    let (alice, bob) = (matrix.log_in("alice").await, matrix.log_in("bob").await);
    let (carol, dave) = (matrix.log_in("carol").await, matrix.log_in("dave").await);
    assert_contains(matrix.site.run(&["doctor"]).await.success(), "@chatauth:example.org is a server admin\n");

    matrix.check_rooms([&alice, &bob, &carol]).await;
    matrix.check_profiles().await;
    matrix.check_locks([&alice, &bob]).await;
    matrix.check_a_crash_forgets_no_lock(&carol).await;
    matrix.check_an_outage_only_delays(&dave).await;

    matrix.site.write("synapse.token", matrix.synapse.register("ordinary", "a password").await);
    assert_contains(matrix.site.run(&["doctor"]).await.stdout, "is no server admin");
}
