use std::process::Stdio;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Child;

use crate::support::PATIENCE;
use crate::support::site::{Site, Store};

pub const NO: [u8; 4] = [0, 2, 0, 0];
pub const YES: [u8; 4] = [0, 2, 0, 1];
pub const OUTAGE: [u8; 4] = [0, 2, 0, 2];

/// `chatauth extauth`, with the test in ejabberd's place.
pub struct Extauth(Child);

impl Extauth {
    pub fn start(site: &Site, options: &[&str]) -> Self {
        let mut command = site.command(&[&["extauth"], options].concat());
        Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }

    pub async fn ask(&mut self, request: impl AsRef<[u8]>) -> [u8; 4] {
        let length = u16::try_from(request.as_ref().len()).unwrap().to_be_bytes();
        self.0.stdin.as_mut().unwrap().write_all(&[&length, request.as_ref()].concat()).await.unwrap();
        let mut reply = [0; 4];
        tokio::time::timeout(PATIENCE, self.0.stdout.as_mut().unwrap().read_exact(&mut reply)).await.unwrap().unwrap();
        reply
    }

    /// Closes its input, after which it must end well and print no more. Returns its log.
    pub async fn finish(self) -> String {
        let output = self.0.wait_with_output().await.unwrap();
        assert!(output.status.success() && output.stdout.is_empty(), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }
}

on_each_store!(every_command_works_and_a_malformed_one_stops_nothing);
async fn every_command_works_and_a_malformed_one_stops_nothing(store: Store) {
    let site = Site::on(store);
    let _server = site.start().await;
    let mut extauth = Extauth::start(&site, &[]);
    let huge = format!("auth:alice:x:{}", "é".repeat(30_000));
    for request in
        [&b""[..], b"auth", b"auth:alice:x", b"isuser:a:b:c", b"getpass:alice:x", b"auth:a:x:\xff", huge.as_bytes()]
    {
        assert_eq!(extauth.ask(request).await, NO);
    }
    for (request, expected) in [
        ("isuser:alice:x", NO),
        ("tryregister:alice:x:p:w&é+1", YES),
        ("tryregister:alice:x:another", NO),
        ("isuser:alice:x", YES),
        ("auth:alice:x:p:w&é+1", YES),
        ("auth:alice:x:p", NO),
        ("setpass:alice:x:short", NO),
        ("setpass:alice:x:new:one", YES),
        ("removeuser3:alice:x:wrong", NO),
        ("removeuser3:alice:x:new:one", YES),
        ("removeuser:alice:x", NO),
        ("tryregister:bob:x:bob12345", YES),
        ("removeuser:bob:x", YES),
    ] {
        assert_eq!(extauth.ask(request).await, expected, "{request}");
    }
    extauth.finish().await;
}

#[tokio::test]
async fn a_stopped_service_is_an_outage_until_it_is_back() {
    let site = Site::new();
    site.add_account("alice", "alice123").await;
    let server = site.start().await;
    let mut extauth = Extauth::start(&site, &[]);
    assert_eq!(extauth.ask("auth:alice:x:alice123").await, YES);
    server.stop().await;
    assert_eq!(extauth.ask("auth:alice:x:alice123").await, OUTAGE);
    let _server = site.start().await;
    assert_eq!(extauth.ask("auth:alice:x:alice123").await, YES);
    assert!(!extauth.finish().await.contains("alice123"));
}

#[tokio::test]
async fn over_tcp_it_needs_a_chat_key_and_no_config_file() {
    let site = Site::new().with(json!({"require_caller": true}));
    site.add_account("alice", "alice123").await;
    let server = site.start().await;
    for (group, expected) in [("chat", YES), ("metrics", OUTAGE)] {
        let consumer = site.run(&["consumer", "create", group, "--groups", group, "--json"]).await.json();
        let [key, secret] = ["key", "secret"].map(|field| consumer[field].as_str().unwrap());
        site.write("url", format!("http://{key}:{secret}@{}/\r\n", server.address));
        let mut extauth = Extauth::start(&site, &["--url-file", "url", "--config", "unreadable.json"]);
        assert_eq!(extauth.ask("auth:alice:x:alice123").await, expected);
        assert!(!extauth.finish().await.contains(secret));
    }
}
