//! Ten minutes of every kind of request on the embedded store, with the number of accounts held level.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::report;
use crate::support::raw::Connection;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{outcome, token, uid};

const MINUTES: u32 = 10;
const USERS: usize = 4;
const PAUSE: Duration = Duration::from_millis(100);

pub async fn run() {
    let site = Site::new();
    let server = site.start().await;
    let mut lives = 0;
    for minute in 1..=MINUTES {
        let (end, server) = (Instant::now() + Duration::from_mins(1), &server);
        let user = async |user| {
            let mut count = 0;
            while Instant::now() < end {
                live(server, (minute as usize * 100_000 + count) * USERS + user).await;
                count += 1;
                tokio::time::sleep(PAUSE).await;
            }
            count
        };
        lives += join_all((0..USERS).map(user)).await.into_iter().sum::<usize>();
        let files = fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count();
        let disk = fs::metadata(site.path("data/sled/db")).unwrap().blocks() / 2048;
        let figures = format!(
            "{lives} accounts made and deleted; peak {:.0} MiB, {files} open files, store {disk} MiB",
            server.peak_memory_mib()
        );
        report::row(&format!("minute {minute}"), figures);
    }
    assert_eq!(site.accounts().await.len(), 0);
    server.stop().await;
}

/// One account from sign-up to deletion, and a client that hangs up in the middle of a request.
async fn live(server: &Server, number: usize) {
    let (tinode, uid, secret) = (server.tinode(), uid(number), format!("user{number}:password"));
    tinode.sign_up(&uid, &secret).await;
    let token = token(&tinode.generate(&uid).await);
    let replies = [
        tinode.auth(&secret).await,
        tinode.auth(&token).await,
        tinode.upd(&uid, ":another password").await,
        tinode.auth(&token).await,
        tinode.auth(&format!("user{}:wrong", number % 1000)).await,
        tinode.del(&uid).await,
    ];
    assert!(
        matches!(replies.each_ref().map(outcome), ["ok", "ok", "ok", "failed", "failed" | "denied", "ok"]),
        "{replies:?}"
    );
    Connection::open(server.address)
        .await
        .write("POST /auth HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{")
        .await;
}
