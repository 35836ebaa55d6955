//! Ways in which Synapse could go on serving a leaver: pushes, an upgraded room, and logins that it has delegated.

use reqwest::Method;
use serde_json::{Value, json};

use super::synapse::{Matrix, rooms, user, whoami};
use super::{BY_HAND, NOTHING, assert_problem, audited, changes, run, sync};
use crate::support::http::{Http, Response};
use crate::support::ldap::{PASSWORD, delete, replace};
use crate::support::python;
use crate::support::site::Site;
use crate::support::slapd::user_dn;
use crate::support::synapse::Synapse;
use crate::support::{assert_contains, eventually};

/// Stands in for the Matrix Authentication Service. A token is its user's name, and any token may use the admin API.
const INTROSPECTION: &str = r#"
import http.server, json, urllib.parse
class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        token = urllib.parse.parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["token"][0]
        scope = "urn:matrix:client:api:* urn:synapse:admin:*"
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"active": token != "old", "username": token, "scope": scope}).encode())
server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port)
server.serve_forever()
"#;

/// The gateway is this Synapse itself, which will not call a loopback address.
pub(super) async fn register_for_push(client: &Http, key: &str) {
    let pusher = json!({
        "kind": "http", "app_id": "org.example.chat", "pushkey": key, "app_display_name": "Chat", "lang": "en",
        "device_display_name": "Phone", "data": {"url": client.request(Method::POST, "/_matrix/push/v1/notify").build().unwrap().url().as_str()},
    });
    assert_eq!(client.post("/_matrix/client/v3/pushers/set", &pusher).await.status, 200);
}

impl Matrix {
    pub(super) async fn pushers(&self, login: &str) -> Value {
        let path = format!("/_synapse/admin/v1/users/@{login}:example.org/pushers");
        self.admin.get(&path).await.json()["total"].take()
    }

    async fn put_state(&self, room: &str, kind: &str, content: &Value) {
        let request = self.admin.request(Method::PUT, &format!("/_matrix/client/v3/rooms/{room}/state/{kind}"));
        assert_eq!(Response::to(request.json(content)).await.unwrap().status, 200);
    }
}

#[tokio::test]
#[ignore = "needs slapd and Synapse"]
async fn a_leaver_gets_no_push_and_no_upgraded_room() {
    let matrix = Matrix::start().await;
    let (alice, bob) = (matrix.log_in("alice").await, matrix.log_in("bob").await);
    let (carol, dave) = (matrix.log_in("carol").await, matrix.log_in("dave").await);

    check_an_upgrade(&matrix, [&alice, &bob, &carol]).await;
    check_pushes(&matrix, [&alice, &bob, &carol, &dave]).await;
}

#[tokio::test]
#[ignore = "needs slapd and Synapse"]
async fn a_sign_out_reaches_synapse_and_a_new_directory_password_only_on_request() {
    let mut matrix = Matrix::start().await;
    let (alice, bob) = (matrix.log_in("alice").await, matrix.log_in("bob").await);
    run(&matrix.site).await;

    matrix.account("sign-out", "alice").await;
    run(&matrix.site).await;
    assert_eq!([whoami(&alice).await, whoami(&bob).await], ["M_UNKNOWN_TOKEN", "ok"]);
    assert_eq!(whoami(&matrix.log_in("alice").await).await, "ok");

    for (everywhere, year, answer) in [(false, 2100, "ok"), (true, 2101, "M_UNKNOWN_TOKEN")] {
        matrix.restart(json!({"sync": {"password_change_signs_out_everywhere": everywhere}})).await;
        matrix.slapd.apply(&replace(&user_dn("bob"), "pwdChangedTime", &format!("{year}0101000000Z")));
        run(&matrix.site).await;
        assert_eq!(audited(matrix.server.as_ref().unwrap(), "account.sign_out").len(), 1);
        assert_eq!(whoami(&bob).await, answer);
    }
}

async fn check_an_upgrade(matrix: &Matrix, [alice, bob, carol]: [&Http; 3]) {
    let old = eventually("alice's room", async || rooms(alice).await.pop()).await;
    eventually("bob's room", async || rooms(bob).await.pop()).await;
    let private = carol.post("/_matrix/client/v3/createRoom", &json!({})).await.json()["room_id"].take();
    matrix.put_state(&old, "m.room.tombstone", &json!({"replacement_room": private, "body": "Moved"})).await;
    assert_problem(&sync(&matrix.site, "run").await, "no upgrade of it");
    assert_eq!(rooms(&matrix.admin).await, [old.as_str()]);

    // A room's admin upgrades it and invites bob along, who leaves the group before sync knows of the new room.
    let path = format!("/_matrix/client/v3/rooms/{old}");
    let mut levels = matrix.admin.get(&format!("{path}/state/m.room.power_levels")).await.json();
    levels["users"]["@alice:example.org"] = 150.into();
    matrix.put_state(&old, "m.room.power_levels", &levels).await;
    let upgrade = alice.post(&format!("{path}/upgrade"), &json!({"new_version": "12"})).await.json();
    let new = upgrade["replacement_room"].as_str().unwrap_or_else(|| panic!("{upgrade}"));
    alice.post(&format!("/_matrix/client/v3/rooms/{new}/invite"), &json!({"user_id": "@bob:example.org"})).await;
    assert_eq!(bob.post(&format!("/_matrix/client/v3/join/{new}"), &json!({})).await.status, 200);
    let (group, [gone, added]) = (&matrix.group, ["bob", "carol"].map(user_dn));
    matrix.slapd.apply(&format!(
        "dn: {group}\nchangetype: modify\ndelete: member\nmember: {gone}\n-\nadd: member\nmember: {added}\n"
    ));

    run(&matrix.site).await;
    run(&matrix.site).await;
    assert_eq!(rooms(bob).await, NOTHING);
    assert!(rooms(carol).await.iter().any(|room| room == new));
    assert_eq!(run(&matrix.site).await, NOTHING);
}

async fn check_pushes(matrix: &Matrix, clients: [&Http; 4]) {
    for (client, login) in clients.into_iter().zip(["alice", "bob", "carol", "dave"]) {
        register_for_push(client, &format!("{login}'s phone")).await;
        register_for_push(client, &format!("{login}'s tablet")).await;
    }
    matrix.set_locked("bob", true).await;
    matrix.change("dave", json!({"deactivated": true})).await;
    matrix.slapd.apply(&["alice", "bob", "dave"].map(|login| delete(&user_dn(login))).concat());

    run(&matrix.site).await;
    for (login, pushers) in [("alice", 0), ("bob", 0), ("carol", 2), ("dave", 0), ("chatauth", 0)] {
        assert_eq!(matrix.pushers(login).await, pushers, "{login}");
    }
    assert_eq!([whoami(clients[0]).await, whoami(clients[1]).await], ["M_USER_LOCKED"; 2]);
    let dave = matrix.admin.get(&user("dave")).await.json();
    assert_eq!([&dave["deactivated"], &dave["locked"]], [true; 2]);
    assert_eq!(run(&matrix.site).await, NOTHING);
}

#[tokio::test]
#[ignore = "needs Synapse"]
async fn a_synapse_that_ignores_its_locks_fails_the_run_and_doctor() {
    let site = Site::new();
    let (_service, port) = python::serve(INTROSPECTION, &[], &site.path("")).await;
    let service = json!({"enabled": true, "endpoint": format!("http://127.0.0.1:{port}"), "secret": "shared"});
    let synapse = Synapse::start(&json!({"matrix_authentication_service": service})).await;
    for name in ["chatauth", "alice"] {
        let made = synapse.client("shared").post("/_synapse/mas/provision_user", &json!({"localpart": name})).await;
        assert_eq!(made.status, 201, "{made:?}");
    }
    let lock = synapse.client("chatauth").request(Method::PUT, &user("chatauth")).json(&json!({"locked": true}));
    assert_eq!(Response::to(lock).await.unwrap().json()["locked"], true);
    assert_eq!(whoami(&synapse.client("chatauth")).await, "ok", "Synapse ignores the lock");

    let url = format!("http://{}", synapse.address);
    let mut site =
        site.with(json!({"sync": {"interval": BY_HAND, "synapse": {"url": url, "server_name": "example.org"}}}));
    // The second token is from before the move to that service.
    for token in ["chatauth", "old"] {
        site.configure(json!({"sync": {"synapse": {"admin_token": token}}}));
        if token != "old" {
            site.add_account("alice", PASSWORD).await;
            site.run(&["account", "suspend", "alice"]).await.success();
        }
        let (result, doctor) = (sync(&site, "run").await, site.run(&["doctor"]).await);
        assert_eq!(result["good"], false);
        assert_eq!(changes(&result), NOTHING);
        assert_problem(&result, "leaves logins to the Matrix Authentication Service");
        assert!(!doctor.status.success());
        assert_contains(doctor.stdout, "leaves logins to the Matrix Authentication Service");
    }
}
