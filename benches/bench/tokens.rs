//! Token logins, against an actix-web handler that does nothing.

use std::cell::Cell;
use std::time::Duration;

use actix_web::{App, HttpResponse, HttpServer, web};
use futures_util::{StreamExt, stream};
use serde_json::json;

use crate::support::raw;
use crate::support::site::Site;
use crate::support::tinode::{encode, token, uid};
use crate::{load, report};

const ROUNDS: usize = 7;
const ROUND_LENGTH: Duration = Duration::from_secs(2);
const CONNECTIONS: usize = 16;
const TOKENS: usize = 100_000;

pub async fn run() {
    let site = Site::new();
    let server = site.start().await;
    let (tinode, turn) = (server.tinode(), Cell::new(0));
    let login = async |number| {
        tinode.sign_up(&uid(number), &format!("user{number}:correct horse battery")).await;
        let secret = encode(&token(&tinode.generate(&uid(number)).await));
        raw::post("/auth", &json!({"endpoint": "auth", "name": "token", "secret": secret}))
    };
    // Many at once, so that they share their syncs.
    let mut requests: Vec<String> = stream::iter(0..TOKENS).map(login).buffer_unordered(100).collect().await;
    fastrand::shuffle(&mut requests);
    let round = async |address, wanted: &str| {
        let next = |_| requests[turn.replace(turn.get() + 1) % TOKENS].as_str();
        load::drive_with(address, CONNECTIONS, ROUND_LENGTH, next, |_, reply| assert!(reply.body.contains(wanted)))
            .await
    };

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
        theirs.push(round(address, "{}").await);
        ours.push(round(server.address, "uid").await);
    }
    handle.stop(false).await;
    server.stop().await;

    report::rounds("empty actix-web handler", &theirs);
    report::rounds("token logins", &ours);
    report::ratio("ratio", &ours, &theirs, None);
}
