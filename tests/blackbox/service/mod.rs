//! Starting, listening and stopping.

mod admin;
mod audit;
mod callers;
mod floods;
mod leaks;
mod logs;
mod metrics;
mod reload;
mod tls;

use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};

use crate::support::raw::{self, Connection};
use crate::support::site::Site;
use crate::support::tinode::{Router, outcome, uid, uid_and_secret};
use crate::support::{decoder, eventually};

#[tokio::test]
async fn the_health_checks_answer_outside_the_path_prefix() {
    let site = Site::new().with(json!({"tinode": {"path_prefix": "/pre/fix"}}));
    let server = site.start().await;

    for path in ["/healthz", "/readyz"] {
        let response = server.http().get(path).await;
        assert_eq!(response.status, 200);
        assert_eq!(serde_json::from_str::<Value>(&response.body).unwrap(), json!({"status": "ok"}));
    }
}

#[tokio::test]
async fn the_start_up_message_holds_a_tinode_block_that_fits_the_settings() {
    for (routing, is_separate) in [("single", false), ("separate", true)] {
        let tinode = json!({"routing": routing, "path_prefix": "/pre/fix"});
        let site = Site::new().with(json!({"tinode": tinode}));
        let server = site.start().await;
        let address = server.address;

        let message = server.stop().await.stdout;

        for line in [
            format!(r#""server_url": "http://{address}/pre/fix/""#),
            format!(r#""use_separate_endpoints": {is_separate}"#),
            r#""allow_new_accounts": true"#.to_owned(),
            r#""basic:rest""#.to_owned(),
        ] {
            assert!(message.contains(&line), "no {line} in {message}");
        }
    }
}

#[tokio::test]
async fn one_server_answers_both_routers_with_no_setting() {
    let site = Site::new();
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;

    for router in Router::ALL {
        let login = server.tinode_on(router).auth("alice:alice123").await;
        assert_eq!(login["rec"]["uid"], uid(0));
    }
}

#[tokio::test]
async fn it_refuses_to_go_without_caller_keys_beyond_loopback() {
    // The store cannot be opened either, so even a broken check would bind nothing.
    let site = Site::new().with(json!({"listen": "0.0.0.0:0", "require_caller": false}));
    site.write("data", "a file in the folder's place");

    let message = site.refusal_to_start().await;

    assert!(message.contains("require_caller") && message.contains("loopback"), "{message}");
}

#[tokio::test]
async fn a_taken_port_is_named_in_the_error() {
    let holder = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let listen = holder.local_addr().unwrap().to_string();

    let message = Site::new().with(json!({"listen": listen})).refusal_to_start().await;

    assert!(message.contains(&listen), "{message}");
}

#[tokio::test]
async fn sigterm_finishes_a_request_in_flight() {
    // Slow enough that the hash is still running when the signal lands.
    let site = Site::new().with_real_hash().with(json!({"passwords": {"argon2": {"iterations": 40}}}));
    let server = site.start().await;
    let request = raw::post("/add", &uid_and_secret(&uid(0), "alice:alice123"));
    let (head, body) = request.split_once("\r\n\r\n").unwrap();
    let mut connection = Connection::open(server.address).await;
    // The interim reply proves that the server has taken the request up.
    let interim = connection.exchange(&format!("{head}\r\nExpect: 100-continue\r\n\r\n")).await;
    assert_eq!(interim.status, 100);
    connection.write(body).await;

    server.signal(Signal::TERM);

    let reply = decoder::accept("add", &connection.read().await);
    assert_eq!(outcome(&reply), "ok");
    drop(connection);
    server.wait().await.success();
    assert_eq!(site.account("alice").await["uid"], uid(0));
}

#[tokio::test]
async fn sigterm_takes_no_new_connection_but_waits_for_a_body_on_its_way() {
    let site = Site::new();
    let server = site.start().await;
    let request = raw::post("/add", &uid_and_secret(&uid(0), "alice:alice123"));
    let (head, body) = request.split_once("\r\n\r\n").unwrap();
    let mut connection = Connection::open(server.address).await;
    let interim = connection.exchange(&format!("{head}\r\nExpect: 100-continue\r\n\r\n")).await;
    assert_eq!(interim.status, 100);

    server.signal(Signal::TERM);
    eventually("the port to close", async || TcpStream::connect(server.address).await.err()).await;

    let reply = decoder::accept("add", &connection.exchange(body).await);
    assert_eq!(outcome(&reply), "ok");
    drop(connection);
    server.wait().await.success();
}
