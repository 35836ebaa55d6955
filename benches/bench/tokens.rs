//! Token logins, against an actix-web handler that does nothing.

use std::time::Duration;

use actix_web::{App, HttpResponse, HttpServer, web};
use serde_json::json;

use crate::support::raw;
use crate::support::site::Site;
use crate::support::tinode::{encode, token, uid};
use crate::{load, report};

const ROUNDS: usize = 7;
const ROUND_LENGTH: Duration = Duration::from_secs(1);
const CONNECTIONS: usize = 16;
const TARGET_RATIO: f64 = 0.8;

pub async fn run() {
    let site = Site::new();
    let server = site.start().await;
    let (mut requests, uids): (_, Vec<_>) = (Vec::new(), (0..CONNECTIONS).map(uid).collect());
    for (number, uid) in uids.iter().enumerate() {
        server.tinode().sign_up(uid, &format!("user{number}:correct horse battery")).await;
        let secret = encode(&token(&server.tinode().generate(uid).await));
        requests.push(raw::post("/auth", &json!({"endpoint": "auth", "name": "token", "secret": secret})));
    }

    let empty = HttpServer::new(|| {
        App::new().route("/auth", web::post().to(async |_: web::Bytes| HttpResponse::Ok().body("{}")))
    });
    let empty = empty.tcp_nodelay(true).disable_signals().bind("127.0.0.1:0").unwrap();
    let (address, empty) = (empty.addrs()[0], empty.run());
    let handle = empty.handle();
    tokio::spawn(empty);

    // Both sides get the same cheap check, since the caller shares the cores.
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        theirs.push(
            load::drive(address, &requests, ROUND_LENGTH, |_, response| assert!(response.body.contains("{}"))).await,
        );
        ours.push(
            load::drive(server.address, &requests, ROUND_LENGTH, |number, response| {
                assert!(response.body.contains(&uids[number]));
            })
            .await,
        );
    }
    handle.stop(false).await;
    server.stop().await;

    report::rounds("empty actix-web handler", &theirs);
    report::rounds("token logins", &ours);
    report::ratio("ratio", &ours, &theirs, TARGET_RATIO);
}
