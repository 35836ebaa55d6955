//! Memory before the first login, and half a minute after the last.

use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{encode, uid};
use crate::support::{decoder, raw};
use crate::{load, report};

const TARGET_MIB: f64 = 20.0;
const SETTLING_TIME: Duration = Duration::from_secs(2);
const ROUND_LENGTH: Duration = Duration::from_secs(2);
const QUIET_TIME: Duration = Duration::from_secs(30);

pub async fn run() {
    let site = Site::new().with_real_hash();
    let server = site.start().await;
    // What a Tinode does when it starts.
    server.tinode().call("rtagns", json!({})).await;
    tokio::time::sleep(SETTLING_TIME).await;
    // The peak since the start, so the figure cannot flatter.
    report_memory("before the first login", server.peak_memory_mib(), &server);

    // Enough at once to keep every hashing thread busy.
    let mut requests = Vec::new();
    for number in 0..2 * thread::available_parallelism().unwrap().get() {
        let secret = format!("user{number}:correct horse battery");
        server.tinode().sign_up(&uid(number), &secret).await;
        requests.push(raw::post("/auth", &json!({"secret": encode(&secret)})));
    }
    load::drive(server.address, &requests, ROUND_LENGTH, |number, response| {
        assert_eq!(decoder::accept("auth", response)["rec"]["uid"], uid(number));
    })
    .await;
    report::row("just after logins", format!("{:.1} MiB", server.memory_mib("VmRSS")));
    tokio::time::sleep(QUIET_TIME).await;
    report_memory("30 s after the last login", server.memory_mib("VmRSS"), &server);
    server.stop().await;
}

fn report_memory(label: &str, mib: f64, server: &Server) {
    report::target(label, format!("{mib:.1} MiB"), "20 MiB", mib <= TARGET_MIB);
    let [anonymous, files] = ["RssAnon", "RssFile"].map(|part| server.memory_mib(part));
    report::row("", format!("{anonymous:.1} MiB anonymous, {files:.1} MiB backed by files"));
}
