//! What one login costs a replica and PostgreSQL. CPU time, unlike a rate, holds on a busy machine.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;

use crate::load;
use crate::report::{self, percentile};
use crate::support::cluster::Cluster;
use crate::support::postgres::program;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{encode, token, uid};
use crate::support::{decoder, raw};

const ROUNDS: usize = 5;
const ROUND_LENGTH: Duration = Duration::from_secs(2);
const CONNECTIONS: usize = 4;

pub async fn run() {
    if !program("initdb").exists() {
        return report::row("skipped", "needs Debian's postgresql, which scripts/test installs");
    }
    let cluster = Cluster::start("shared_preload_libraries = pg_stat_statements", None).await;
    let database = cluster.database();
    database.sql("CREATE EXTENSION pg_stat_statements");
    let site = Site::new().with_real_hash().with(database.settings());
    let server = site.start().await;

    let (mut passwords, mut tokens) = (Vec::new(), Vec::new());
    for number in 0..CONNECTIONS {
        let secret = passwords.push_mut(format!("user{number}:correct horse battery"));
        server.tinode().sign_up(&uid(number), secret).await;
        tokens.push(token(&server.tinode().generate(&uid(number)).await));
    }
    report::row("database", database.sql("SHOW server_version"));
    measure("password", &passwords, &server, &cluster).await;
    measure("token", &tokens, &server, &cluster).await;
    server.stop().await;
}

async fn measure(kind: &str, secrets: &[String], server: &Server, cluster: &Cluster) {
    let login = |secret: &String| raw::post("/auth", &json!({"secret": encode(secret), "addr": "192.0.2.1:50000"}));
    let requests: Vec<_> = secrets.iter().map(login).collect();
    let round = || {
        load::drive(server.address, &requests, ROUND_LENGTH, |number, response| {
            assert_eq!(decoder::accept("auth", response)["rec"]["uid"], uid(number));
        })
    };
    // Opens the connections and prepares the statements.
    round().await;

    cluster.database().sql("SELECT pg_stat_statements_reset()");
    let (mut ours, mut theirs, mut all) = (Vec::new(), Vec::new(), 0.0);
    for _ in 0..ROUNDS {
        let before = [cpu_times(&[server.pid()]), cpu_times(&cluster.pids())];
        let logins = f64::from(u32::try_from(round().await.latencies.len()).unwrap());
        ours.push(millis_since(&before[0], &[server.pid()]) / logins);
        theirs.push(millis_since(&before[1], &cluster.pids()) / logins);
        all += logins;
    }
    let counted = cluster.database().sql("SELECT sum(calls), sum(wal_records) FROM pg_stat_statements");
    let (queries, writes) = counted.split_once('|').unwrap();
    let [queries, writes] = [queries, writes].map(|count| count.parse::<f64>().unwrap() / all);

    for (whose, times) in [("chatauth", ours), ("PostgreSQL", theirs)] {
        let [least, median, most] = [0, 50, 100].map(|percent| percentile(&times, percent));
        report::row(&format!("{kind}: {whose} CPU"), format!("{median:.3} ms, rounds from {least:.3} to {most:.3}"));
    }
    report::row(&format!("{kind}: queries"), format!("{queries:.2}, with {writes:.2} WAL records, over {all} logins"));
}

/// For each thread, the scheduler's count of its time on a core.
pub fn cpu_times(pids: &[u32]) -> HashMap<PathBuf, Duration> {
    let threads = pids.iter().filter_map(|pid| fs::read_dir(format!("/proc/{pid}/task")).ok()).flatten();
    let times = threads.filter_map(|thread| {
        let path = thread.ok()?.path().join("schedstat");
        let nanos = fs::read_to_string(&path).ok()?.split(' ').next()?.parse().ok()?;
        Some((path, Duration::from_nanos(nanos)))
    });
    times.collect()
}

pub fn millis_since(before: &HashMap<PathBuf, Duration>, pids: &[u32]) -> f64 {
    let spent = cpu_times(pids)
        .into_iter()
        .map(|(thread, time)| time.saturating_sub(before.get(&thread).copied().unwrap_or_default()));
    spent.sum::<Duration>().as_secs_f64() * 1000.0
}
