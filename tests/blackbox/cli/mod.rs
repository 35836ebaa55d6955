//! `chatauth account …`, which must behave the same whether or not a server runs.

mod config;
pub mod init;

use serde_json::{Value, json};

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{Tinode, outcome, uid};

/// A site whose server either stays up, or runs only while Tinode is calling it.
struct Operator {
    site: Site,
    server: Option<Server>,
}

impl Operator {
    async fn both() -> [Self; 2] {
        let site = Site::new();
        let server = Some(site.start().await);
        [Self { site, server }, Self { site: Site::new(), server: None }]
    }

    async fn tinode(&self, call: impl AsyncFnOnce(Tinode) -> Value) -> Value {
        if let Some(server) = &self.server {
            return call(server.tinode()).await;
        }
        let server = self.site.start().await;
        let reply = call(server.tinode()).await;
        // A kill leaves the socket file behind, which the next command must see through.
        server.kill().await;
        reply
    }

    async fn auth(&self, secret: &str) -> Value {
        self.tinode(async |tinode| tinode.auth(secret).await).await
    }

    async fn sign_alice_up(&self) {
        let reply = self.tinode(async |tinode| tinode.add(&uid(0), "alice:alice123").await).await;
        assert_eq!(outcome(&reply), "ok");
    }

    async fn account(&self, args: &[&str]) -> String {
        self.site.run(&[&["account"], args].concat()).await.success()
    }
}

#[tokio::test]
async fn add_makes_an_account_with_no_uid() {
    for operator in Operator::both().await {
        let add = ["account", "add", "Alice", "--json"];
        let options = ["--name", "Alice Ng", "--email", "alice@example.com", "--level", "root"];

        let args = [&add[..], &options].concat();
        let added = operator.site.run_with_stdin(&args, "alice123\n").await.json();

        for (key, expected) in [
            ("login", json!("alice")),
            ("uid", json!(null)),
            ("source", json!("local")),
            ("level", json!("root")),
            ("suspended", json!(false)),
            ("name", json!("Alice Ng")),
            ("email", json!("alice@example.com")),
            ("expires_at", json!(null)),
        ] {
            assert_eq!(added.get(key), Some(&expected), "{key} of {added}");
        }
        assert!(humantime::parse_rfc3339(added["created_at"].as_str().unwrap()).is_ok());
        let mut shown = operator.site.account("alice").await;
        for key in ["last_seen_at", "cut_off_at"] {
            assert_eq!(shown.as_object_mut().unwrap().remove(key), Some(json!(null)));
        }
        assert_eq!(shown, added);
        assert_eq!(operator.auth("alice:alice123").await["newacc"]["public"]["fn"], "Alice Ng");
    }
}

#[tokio::test]
async fn show_finds_an_account_by_login_uid_or_id() {
    for operator in Operator::both().await {
        operator.sign_alice_up().await;

        let alice = operator.site.account("alice").await;

        assert_eq!(alice["uid"], uid(0));
        let id = alice["id"].as_str().unwrap();
        for name in ["ALICE".to_owned(), format!("uid:{}", uid(0)), format!("id:{id}")] {
            assert_eq!(operator.site.account(&name).await, alice);
        }
    }
}

#[tokio::test]
async fn list_and_show_print_accounts_but_no_hash() {
    for operator in Operator::both().await {
        assert_eq!(operator.site.accounts().await, [] as [Value; 0]);
        operator.site.add_account("bob", "bob123").await;
        operator.site.add_account("alice", "alice123").await;

        let accounts = operator.site.accounts().await;

        let mut logins: Vec<_> = accounts.iter().map(|account| account["login"].as_str()).collect();
        logins.sort_unstable();
        assert_eq!(logins, [Some("alice"), Some("bob")]);
        for args in [&["list"][..], &["list", "--json"], &["show", "bob"], &["show", "bob", "--json"]] {
            let printed = operator.account(args).await;
            assert!(printed.contains("bob") && !printed.contains("$argon2"), "{printed}");
        }
    }
}

#[tokio::test]
async fn passwd_replaces_the_password() {
    for operator in Operator::both().await {
        operator.sign_alice_up().await;

        let passwd = ["account", "passwd", "alice"];
        operator.site.run_with_stdin(&passwd, "new-password\n").await.success();

        assert_eq!(outcome(&operator.auth("alice:alice123").await), "failed");
        assert_eq!(operator.auth("alice:new-password").await["rec"]["uid"], uid(0));
    }
}

#[tokio::test]
async fn suspend_shuts_an_account_out_until_resume() {
    for operator in Operator::both().await {
        operator.sign_alice_up().await;

        for (command, is_suspended, expected) in [("suspend", true, "denied"), ("resume", false, "ok")] {
            operator.account(&[command, "alice"]).await;

            assert_eq!(operator.site.account("alice").await["suspended"], is_suspended);
            assert_eq!(outcome(&operator.auth("alice:alice123").await), expected);
        }
    }
}

#[tokio::test]
async fn unlink_makes_the_next_login_a_first_one() {
    for operator in Operator::both().await {
        operator.sign_alice_up().await;

        operator.account(&["unlink", "alice"]).await;

        assert_eq!(operator.site.account("alice").await["uid"], Value::Null);
        assert!(operator.auth("alice:alice123").await["newacc"].is_object());
    }
}

#[tokio::test]
async fn rename_keeps_the_uid_and_the_password() {
    for operator in Operator::both().await {
        operator.sign_alice_up().await;

        operator.account(&["rename", "alice", "alicia"]).await;

        assert_eq!(operator.auth("alicia:alice123").await["rec"]["uid"], uid(0));
        assert_eq!(outcome(&operator.auth("alice:alice123").await), "failed");
    }
}

#[tokio::test]
async fn delete_frees_the_login_and_the_uid() {
    for operator in Operator::both().await {
        operator.sign_alice_up().await;

        operator.account(&["delete", "alice"]).await;

        assert_eq!(outcome(&operator.auth("alice:alice123").await), "failed");
        operator.sign_alice_up().await;
    }
}

#[tokio::test]
async fn a_refused_command_changes_nothing_and_reads_the_same_either_way() {
    let [online, offline] = Operator::both().await;
    let mut before = Vec::new();
    for operator in [&online, &offline] {
        operator.site.add_account("alice", "alice123").await;
        operator.site.add_account("bob", "bob123").await;
        before.push(operator.site.accounts().await);
    }

    for (words, stdin) in [
        ("add ALICE", "password\n"),
        ("add carol", "short\n"),
        ("add carol", ""),
        ("add c", "password\n"),
        ("passwd alice", "short\n"),
        ("passwd nobody", "password\n"),
        ("rename alice bob", ""),
        ("show nobody", ""),
        ("show uid:LELEQHDWbgY", ""),
        ("suspend nobody", ""),
        ("resume nobody", ""),
        ("unlink nobody", ""),
        ("delete nobody", ""),
    ] {
        let args: Vec<_> = ["account"].into_iter().chain(words.split(' ')).collect();
        let with_server = online.site.run_with_stdin(&args, stdin).await.failure();
        let without = offline.site.run_with_stdin(&args, stdin).await.failure();
        assert_eq!(with_server, without, "{words}");
    }

    for (operator, before) in [online, offline].iter().zip(before) {
        assert_eq!(operator.site.accounts().await, before);
        assert_eq!(outcome(&operator.auth("alice:alice123").await), "ok");
    }
}

#[tokio::test]
async fn the_password_is_the_first_line_of_standard_input_with_its_spaces() {
    let site = Site::new();
    let server = site.start().await;

    for (login, stdin, password) in [
        ("unix", "password\nignored\n", "password"),
        ("windows", "password\r\n", "password"),
        ("unended", "password", "password"),
        ("spaced", " p:w é  \n", " p:w é  "),
    ] {
        let output = site.run_with_stdin(&["account", "add", login], stdin).await;

        assert!(!output.stderr.contains(password) && !output.success().contains(password));
        let reply = server.tinode().auth(&format!("{login}:{password}")).await;
        assert_eq!(outcome(&reply), "ok", "{login}");
    }
}

#[tokio::test]
async fn a_utf16_password_is_not_cut_at_a_byte_that_looks_like_a_line_feed() {
    let site = Site::new();
    let server = site.start().await;
    // U+4E0A holds the byte 0x0A.
    let units = || "\u{feff}secret\u{4e0a}word\r\n".encode_utf16();

    for (login, order) in [("little", u16::to_le_bytes as fn(u16) -> [u8; 2]), ("big", u16::to_be_bytes)] {
        site.run_with_stdin(&["account", "add", login], units().flat_map(order).collect::<Vec<_>>()).await.success();

        assert_eq!(outcome(&server.tinode().auth(&format!("{login}:secret\u{4e0a}word")).await), "ok", "{login}");
    }
}

#[tokio::test]
async fn a_password_is_not_taken_from_an_argument() {
    let site = Site::new();

    for extra in ["alice123", "--password=alice123"] {
        let output = site.run_with_stdin(&["account", "add", "alice", extra], "alice123\n").await;
        assert!(!output.status.success(), "{output:?}");
    }

    assert!(site.accounts().await.is_empty());
}
