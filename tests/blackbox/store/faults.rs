//! Disks and clients that misbehave.

use std::fs;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::raw::Connection;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{encode, outcome, uid};
use crate::support::{PATIENCE, assert_contains};

#[tokio::test]
async fn a_disk_that_takes_no_more_refuses_changes_keeps_logins_and_loses_nothing() {
    let site = Site::new();
    // Past the limit on a file's size, a write fails as it does on a full disk.
    let server = Server::start(
        site.command_under(&["sh", "-c", "trap '' XFSZ; ulimit -f 3000; exec \"$0\" \"$@\""], &["serve"]),
    )
    .await;
    let tags: Vec<String> = (0..100).map(|number| format!("{number:090}")).collect();
    let mut acknowledged = 0;
    let refusal = loop {
        let body = json!({"secret": encode(&format!("user{acknowledged}:password")), "rec": {"uid": uid(acknowledged), "tags": tags}});
        let reply = server.tinode().call("add", body).await;
        if outcome(&reply) != "ok" || acknowledged > 5000 {
            break reply;
        }
        acknowledged += 1;
    };
    assert_eq!((outcome(&refusal), server.http().get("/readyz").await.status), ("internal", 503));
    assert_eq!(server.http().metric("chatauth_store_up").await, 0);
    assert_eq!(outcome(&server.tinode().del(&uid(0)).await), "internal");
    assert_eq!(server.tinode().auth("user0:password").await["rec"]["uid"], uid(0));
    assert!(server.logs().contains("free or mend the disk"));
    server.kill().await;

    let server = site.start().await;
    for number in 0..acknowledged {
        assert_eq!(server.tinode().auth(&format!("user{number}:password")).await["rec"]["uid"], uid(number));
    }
    server.tinode().sign_up(&uid(9999), "later:password").await;
}

#[tokio::test]
#[ignore = "needs unshare and the right to mount"]
async fn a_read_only_folder_stops_the_start_with_its_path() {
    let site = Site::new();
    site.add_account("alice", "alice123").await;
    let read_only = ["unshare", "-rm", "sh", "-c", "mount --bind -o ro data data && exec \"$0\" \"$@\""];
    let Err(output) = Server::try_start(site.command_under(&read_only, &["serve"])).await else { panic!("it started") };
    let message = output.failure();
    assert!(message.contains("Read-only") && message.contains("store.path"), "{message}");
    assert_eq!(site.accounts().await.len(), 1);
}

#[tokio::test]
async fn a_damaged_folder_is_named_and_never_taken_for_an_empty_one() {
    for (file, contents) in [("sled/db", None), ("sled/db", Some("")), ("sled/conf", Some("x")), ("format", Some(""))] {
        let site = Site::new();
        site.add_account("alice", "alice123").await;
        let path = site.path(&format!("data/{file}"));
        let whole = fs::read(&path).unwrap();
        contents.map_or_else(|| fs::remove_file(&path), |contents| fs::write(&path, contents)).unwrap();
        // sled writes its own settings again when they are cut short.
        if file != "sled/conf" {
            let message = site.refusal_to_start().await;
            assert!(message.contains("is damaged"), "{file}: {message}");
            fs::write(&path, whole).unwrap();
        }
        assert_eq!(site.accounts().await.len(), 1, "{file}");
    }
}

#[tokio::test]
async fn clients_that_stall_are_dropped_and_hold_nobody_up() {
    let site = Site::new();
    let server = site.start().await;
    let mut stalled = Vec::new();
    let whole = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";
    let (in_head, in_body) = ("POST /auth HT", "POST /auth HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{");
    let in_chunk =
        |path| format!("POST {path} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n9\r\n{{");
    let (timed_out, malformed) = ("HTTP/1.1 408", r#"{"err":"malformed"}"#);
    for (start, expected) in [
        ("", timed_out),
        (in_head, timed_out),
        (in_body, malformed),
        (&in_chunk("/auth"), malformed),
        (&in_chunk("/no/route"), r#"{"err":"unsupported"}"#),
        (&format!("{whole}{in_head}"), timed_out),
        (&format!("{whole}{in_body}"), malformed),
    ]
    .repeat(30)
    {
        let mut stream = TcpStream::connect(server.address).await.unwrap();
        stream.write_all(start.as_bytes()).await.unwrap();
        stalled.push((stream, expected));
    }
    server.tinode().sign_up(&uid(1), "alice:alice123").await;
    for (mut stream, expected) in stalled {
        let mut answer = String::new();
        tokio::time::timeout(PATIENCE, stream.read_to_string(&mut answer)).await.unwrap().unwrap();
        let last = &answer[answer.rfind("HTTP/1.1 ").unwrap()..];
        assert!(last.starts_with(expected) || last.ends_with(expected), "{answer}");
    }
}

#[tokio::test]
async fn a_client_that_never_reads_its_answers_is_dropped() {
    let site = Site::new();
    let server = site.start().await;
    let mut deaf = TcpStream::connect(server.address).await.unwrap();
    let requests = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(1000);
    let flood = async { while deaf.write_all(requests.as_bytes()).await.is_ok() {} };
    assert!(tokio::time::timeout(PATIENCE, flood).await.is_ok(), "the connection is still held");
    assert_eq!(server.http().get("/healthz").await.status, 200);
}

#[tokio::test]
async fn a_whole_chunked_body_is_served_and_keeps_its_connection() {
    let site = Site::new();
    let server = site.start().await;
    let mut connection = Connection::open(server.address).await;
    let request =
        "POST /rtagns HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\n1\r\n}\r\n0\r\n\r\n";
    for _ in 0..2 {
        assert!(connection.exchange(request).await.body.contains("strarr"));
    }
}

#[tokio::test]
#[ignore = "needs root, which alone can give a folder away"]
async fn root_does_not_start_a_store_in_another_users_folder() {
    let site = Site::new();
    fs::create_dir(site.path("data")).unwrap();
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(site.path("data"), Some(65534), None).unwrap();
        assert_contains(site.run(&["account", "list"]).await.failure(), "belongs to user 65534");
        assert_eq!(fs::read_dir(site.path("data")).unwrap().count(), 0);
    } else {
        assert_eq!(site.accounts().await.len(), 0);
    }
}

#[tokio::test]
async fn doctor_notices_a_key_that_the_next_start_would_refuse() {
    let site = Site::new();
    let _server = site.start().await;
    assert_eq!(site.run(&["doctor", "--json"]).await.json()["ok"], true);
    let output = site.command(&["doctor"]).env("CHATAUTH_SECRET_KEY", encode(&"k".repeat(32))).output().await.unwrap();
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stdout).contains("secret_key is not the key"));
}
