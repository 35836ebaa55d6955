//! Cases that are played against the stand-in for Tinode's WebSocket, and under `real_tinode::` against Tinode.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Error;

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::sunbird::{Reply, Sunbird};
use crate::support::tinode::encode;
use crate::support::tinode_client::Client;
use crate::support::totp::Authenticator;

/// The access token of a chat client that signs in with a password.
pub async fn sign_in(server: &Server, login: &str, password: &str) -> String {
    let body =
        json!({"type": "m.login.password", "identifier": {"type": "m.id.user", "user": login}, "password": password});
    let reply = server.public().await.post("/_matrix/client/v3/login", &body).await;
    reply.json()["access_token"].as_str().unwrap_or_else(|| panic!("{reply:?}")).to_owned()
}

pub async fn create_room(server: &Server, token: &str, room: Value) -> Reply {
    Sunbird::of(server).await.post("room/event/create", Some(token), room).await
}

/// The message of a room that Tinode must refuse.
pub async fn room_refusal(server: &Server, token: &str, room: Value) -> String {
    let reply = create_room(server, token, room).await;
    assert_eq!((reply.status, reply.outcome()), (400, "ERR_ROOM_UNAVAILABLE"), "{reply:?}");
    reply.body["error"].as_str().unwrap().to_owned()
}

pub async fn logins(site: &Site, client: &Client) {
    for login in ["alice", "suspended", "careful"] {
        site.add_account(login, "password").await;
    }
    site.run(&["account", "suspend", "suspended"]).await.success();
    let app = Authenticator::enrol(site, "careful").await;

    for (secret, code) in [("alice:wrong", 401), ("nobody:password", 401), ("suspended:password", 403), ("alice", 400)]
    {
        assert_eq!(client.login(secret).await.code(), code, "{secret}");
    }
    let first = client.login("alice:password").await;
    assert_eq!(first.user().strip_prefix("usr"), site.account("alice").await["uid"].as_str());
    assert_eq!((client.login("ALICE:password").await.user(), first.param("authlvl")), (first.user(), "auth"));

    let mut session = client.connect().await;
    let challenge = session.login("careful:password").await;
    assert_eq!((challenge.code(), challenge.param("challenge")), (300, encode("totp").as_str()));
    assert_eq!(session.attach("me").await.code(), 401);
    assert_eq!(session.login(&format!("careful:password:{}", app.wrong_code())).await.code(), 401);
    let secret = format!("careful:password:{}", app.code(0));
    assert_ne!(session.login(&secret).await.user(), first.user());
    assert_eq!(client.login(&secret).await.code(), 401);
}

/// `settings` is the value of `public.tinode`.
pub async fn frames(site: &Site, settings: &Value) {
    let stranger = Client::new(&json!({"url": settings["url"], "api_key": "wrong-key"}));
    assert!(matches!(stranger.try_connect().await, Err(Error::Http(response)) if response.status() == 403));
    site.add_account("alice", "password").await;
    site.add_account("bob", "password").await;
    let client = Client::new(settings);
    let bob = client.login("bob:password").await;
    assert_eq!(client.try_connect().await.unwrap().login("alice:password").await.code(), 409, "before hi");

    let mut session = client.connect().await;
    assert_eq!(session.attach("new").await.code(), 401);
    assert_eq!(
        session.request("login", json!({"scheme": "rest", "secret": encode("alice:password")})).await.code(),
        401
    );
    assert_eq!(session.login("alice:password").await.code(), 200);
    assert_eq!(session.login("alice:password").await.code(), 409);
    let group = session.attach("new").await;
    let topic = group.0["topic"].as_str().unwrap();
    assert!(group.code() == 200 && topic.starts_with("grp"), "{group:?}");
    let invitation = json!({"topic": topic, "sub": {"user": bob.user(), "mode": "JRWPS"}});
    assert_eq!(session.request("set", invitation).await.code(), 200);
    assert_eq!(session.request("del", json!({"topic": topic, "what": "topic", "hard": true})).await.code(), 200);
}

/// `secret` is that of someone who has never logged in.
pub async fn first_logins_at_once(client: &Client, secret: &str) {
    let mut sessions = join_all((0..4).map(|_| client.connect())).await;

    let logins = join_all(sessions.iter_mut().map(|session| session.login(secret))).await;

    for login in &logins {
        assert_eq!(login.user(), logins[0].user());
    }
}

/// Tinode must want a validated address, and registration must be open.
pub async fn a_room_needs_an_address(site: &Site, server: &Server) {
    let body = json!({"username": "unproved", "password": "password", "auth": {"type": "m.login.dummy"}});
    let signed_up = server.public().await.post("/_matrix/client/v3/register", &body).await;
    assert_eq!(signed_up.status, 200, "{signed_up:?}");
    site.add_account("vouched", "password").await;

    let refusal = room_refusal(server, &sign_in(server, "unproved", "password").await, json!({"name": "a"})).await;

    assert!(refusal.contains("validated address") && refusal.contains("acc_validation"), "{refusal}");
    let token = sign_in(server, "vouched", "password").await;
    assert_eq!(create_room(server, &token, json!({"name": "a"})).await.status, 200);
}
