//! The integration manager and other people's homeservers.

use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::support::http::{Http, Response};
use crate::support::site::Site;
use crate::support::synapse::Synapse;

fn site(homeservers: &Value) -> Site {
    Site::new()
        .with(json!({"public": {"listen": "127.0.0.1:0", "server_name": "example.org", "homeservers": homeservers}}))
}

async fn post(http: &Http, path: &str, body: &Value) -> (u16, Value) {
    let response = Response::to(http.request(Method::POST, path).json(body)).await.unwrap();
    (response.status, serde_json::from_str(&response.body).unwrap())
}

async fn register(http: &Http, server_name: &str, token: &Value) -> (u16, Value) {
    post(
        http,
        "/_matrix/integrations/v1/account/register",
        &json!({"access_token": token, "matrix_server_name": server_name}),
    )
    .await
}

#[tokio::test]
#[ignore = "needs Synapse"]
async fn synapses_openid_token_is_traded_only_under_its_own_name() {
    let synapse = Synapse::start(&json!({"server_name": "synapse.test"})).await;
    let url = format!("http://{}", synapse.address);
    let site = site(&json!({"synapse.test": url, "other.test": url}));
    let server = site.start().await;
    let ours = server.public().await;
    let access = synapse.register("alice", "alice123").await;
    let path = "/_matrix/client/v3/user/@alice:synapse.test/openid/request_token";
    let openid = post(&synapse.client(&access), path, &json!({})).await.1;

    let (status, reply) = post(&ours, "/_matrix/integrations/v1/account/register", &openid).await;
    assert_eq!(status, 200, "{reply}");
    let account =
        ours.get(&format!("/_matrix/integrations/v1/account?access_token={}", reply["token"].as_str().unwrap())).await;
    assert_eq!(account.body, r#"{"user_id":"@alice:synapse.test"}"#);

    for (name, token) in [("other.test", &openid["access_token"]), ("synapse.test", &json!(access))] {
        let (status, reply) = register(&ours, name, token).await;
        assert_eq!((status, &reply["errcode"]), (401, &json!("M_UNKNOWN_TOKEN")), "{name}");
    }
    let logs = server.logs();
    assert!(
        logs.contains("a user of another server") && !logs.contains(openid["access_token"].as_str().unwrap()),
        "{logs}"
    );
}

#[tokio::test]
async fn a_name_that_leads_to_loopback_is_not_contacted_unless_it_is_configured() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let site = site(&json!({}));
    let server = site.start().await;
    let hosts = ["localhost", "127.0.0.1", "2130706433", "127.1", "[::ffff:127.0.0.1]"];
    for host in hosts {
        let name = format!("{host}:{}", listener.local_addr().unwrap().port());
        assert_eq!(register(&server.public().await, &name, &json!("token")).await.0, 401, "{name}");
    }
    assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    assert_eq!(server.logs().matches("no public address").count(), hosts.len());
}

#[tokio::test]
async fn only_a_small_direct_answer_with_the_servers_own_user_counts() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let site = site(&json!({"home.test": format!("http://{}", listener.local_addr().unwrap())}));
    let server = site.start().await;
    let (ours, token) = (server.public().await, json!("a&b=c"));
    let named = |user: &str| json!({"sub": user}).to_string();
    for (head, body, expected) in [
        ("200 OK", named("@a:home.test"), 200),
        ("200 OK", named("@a:evil.test:home.test"), 401),
        ("200 OK", named("@a:HOME.test"), 401),
        ("200 OK", named("@a:example.org"), 401),
        ("200 OK", named("@a\0:home.test"), 401),
        ("200 OK", named("@a:home.test") + &" ".repeat(70_000), 401),
        ("302 Found\r\nLocation: /elsewhere", named("@a:home.test"), 401),
        ("502 Bad Gateway", String::new(), 503),
    ] {
        let answer = async {
            let (mut stream, mut request) = (listener.accept().await.unwrap().0, Vec::new());
            while !request.ends_with(b"\r\n\r\n") {
                request.push(stream.read_u8().await.unwrap());
            }
            assert!(request.starts_with(b"GET /_matrix/federation/v1/openid/userinfo?access_token=a%26b%3Dc "));
            let _ = stream
                .write_all(format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
                .await;
        };
        assert_eq!(tokio::join!(register(&ours, "home.test", &token), answer).0.0, expected, "{head} {body:.40}");
    }
}
