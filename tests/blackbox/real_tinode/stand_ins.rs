//! The stand-ins that the other tests use, against the Tinode that they stand for.

use std::sync::{Arc, Mutex};

use actix_web::{App, HttpResponse, HttpServer, web};
use serde_json::{Value, json};

use super::Chat;
use crate::support::decoder;
use crate::support::http::Response;
use crate::support::real_tinode::RealTinode;
use crate::support::tinode::{Router, uid};
use crate::tinode::both;

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_answers_logins_as_the_stand_in_does() {
    let chat = Chat::start().await;
    both::logins(&chat.site, &chat.client).await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn tinode_answers_frames_as_the_stand_in_does() {
    let chat = Chat::start().await;
    both::frames(&chat.site, &chat.tinode.settings()).await;
}

/// The URL of an authenticator that answers `auth` with `reply` as it then is, and all else with `{}`.
fn authenticator(reply: Arc<Mutex<Value>>) -> String {
    let server = HttpServer::new(move || {
        let reply = Arc::clone(&reply);
        App::new().default_service(web::to(move |request: web::Json<Value>| {
            let reply = if request["endpoint"] == "auth" { reply.lock().unwrap().clone() } else { json!({}) };
            async move { HttpResponse::Ok().json(reply) }
        }))
    });
    let server = server.workers(1).disable_signals().bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", server.addrs()[0]);
    actix_web::rt::spawn(server.run());
    url
}

#[test]
#[ignore = "needs Tinode"]
fn the_decoder_takes_what_tinode_reads_as_meant_and_refuses_what_it_does_not() {
    actix_web::rt::System::new().block_on(async {
        let (mut tinode, reply) = (RealTinode::new(), Arc::<Mutex<Value>>::default());
        tinode.hand_logins_to(&authenticator(Arc::clone(&reply)), Router::Single);
        tinode.start().await;
        let play = async |answer: Value| {
            let is_taken = decoder::decode("auth", &Response { status: 200, body: answer.to_string() }).is_ok();
            *reply.lock().unwrap() = answer;
            (is_taken, tinode.client().login("alice:password").await)
        };
        let first = |state: &str, tags: Value| {
            json!({"rec": {"authlvl": "auth", "state": state, "tags": tags}, "newacc": {"auth": "JRWPAS", "anon": "N"}})
        };
        let (_, alice) = play(first("ok", json!([]))).await;
        let good = json!({"rec": {"uid": alice.user().strip_prefix("usr"), "authlvl": "auth", "state": "undef"}});
        let with = |key: &str, value: Value| {
            let mut reply = good.clone();
            *(if key == "byteval" { &mut reply[key] } else { &mut reply["rec"][key] }) = value;
            reply
        };

        for (answer, is_taken, code) in [
            (good.clone(), true, 200),
            (with("lifetime", json!("1h30m")), true, 200),
            (with("features", json!("V")), true, 200),
            (with("features", json!(65_533)), true, 200),
            (first("ok", json!(["basic:žofie", "a".repeat(96)])), true, 200),
            (json!({"err": "failed"}), true, 401),
            (json!({"err": "expired"}), true, 401),
            (json!({"err": "denied"}), true, 403),
            (json!({"err": "internal"}), true, 500),
            (json!({"err": "no such thing"}), false, 500),
            (json!({}), false, 500),
            (with("lifetime", json!("1h 30m")), false, 500),
            (with("state", json!("suspended")), false, 500),
            (with("uid", json!("")), false, 500),
            (with("uid", Value::Null), false, 500),
            (with("authlvl", json!("admin")), false, 500),
            (with("byteval", json!("")), false, 300),
            (with("byteval", json!("dG90cA")), false, 500),
            (first("ok", json!(["twice", "twice"])), false, 409),
            (first("ok", json!(["a".repeat(97)])), false, 500),
            // Without "undef", Tinode lets in even a user that it does not have.
            (with("uid", json!(uid(7))), true, 404),
            (json!({"rec": {"uid": uid(7), "authlvl": "auth", "state": "ok"}}), false, 200),
        ] {
            let (taken, login) = play(answer.clone()).await;
            assert_eq!((taken, login.code()), (is_taken, code), "{answer}");
        }
    });
}
