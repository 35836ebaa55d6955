//! Start-up, memory, logins, sign-ups and searches with 100,000 and with 1,000,000 accounts, on each store.

use std::cell::Cell;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use argon2::Argon2;
use argon2::password_hash::PasswordHasher;
use serde_json::{Value, json};

use crate::load::{self, Round};
use crate::report;
use crate::support::cluster::Cluster;
use crate::support::postgres::{Database, program};
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{encode, outcome, uid};
use crate::support::{decoder, raw};

const SIZES: [usize; 2] = [100_000, 1_000_000];
const ROUNDS: usize = 11;
const ROUND_LENGTH: Duration = Duration::from_secs(2);
const CONNECTIONS: usize = 4;
const PASSWORD: &str = "correct horse battery";
const TARGET_RATIO: f64 = 0.9;
const TARGET_MIB: f64 = 250.0;

pub async fn run() {
    compare("embedded", [None, None]).await;
    if !program("initdb").exists() {
        return report::row("PostgreSQL skipped", "needs Debian's postgresql, which scripts/test installs");
    }
    let clusters = [Cluster::start("", None).await, Cluster::start("", None).await];
    compare("PostgreSQL", clusters.each_ref().map(|cluster| Some(cluster.database()))).await;
}

async fn compare(store: &str, databases: [Option<Database>; 2]) {
    let mut running = Vec::new();
    for (accounts, database) in SIZES.into_iter().zip(&databases) {
        let site = Site::new().with_real_hash().with(database.as_ref().map_or(json!({}), Database::settings));
        fill(&site, accounts).await;
        // Otherwise PostgreSQL tidies up after the import during the rounds.
        if let Some(database) = database {
            database.sql("VACUUM ANALYZE");
            database.sql("CHECKPOINT");
        }
        let started = Instant::now();
        let server = site.start().await;
        let figures = format!(
            "start {:.2} s, peak before any login {:.0} MiB",
            started.elapsed().as_secs_f64(),
            server.peak_memory_mib()
        );
        report::row(&format!("{store} {accounts}"), figures);
        running.push((site, server));
    }
    let (mut logins, mut sign_ups) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    let newest = Cell::new(0);
    for _ in 0..ROUNDS {
        for (size, (_, server)) in running.iter().enumerate() {
            let login = || json!({"secret": encode(&format!("{}:{PASSWORD}", name(fastrand::usize(..SIZES[size]))))});
            logins[size].push(round(server, "auth", login).await);
            let sign_up = || {
                let number = newest.replace(newest.get() + 1);
                json!({"secret": encode(&format!("new{number}:{PASSWORD}")), "rec": {"uid": uid(number)}})
            };
            sign_ups[size].push(round(server, "add", sign_up).await);
        }
    }
    for (size, (site, server)) in running.into_iter().enumerate() {
        search(&site, SIZES[size]).await;
        access_report(&site, SIZES[size]).await;
        report::rounds(&format!("logins, {}", SIZES[size]), &logins[size]);
        report::rounds(&format!("sign-ups, {}", SIZES[size]), &sign_ups[size]);
        let mib = server.peak_memory_mib();
        report::target("peak memory", format!("{mib:.0} MiB"), "250 MiB", mib < TARGET_MIB);
        server.stop().await;
    }
    report::ratio("logins, larger to smaller", &logins[1], &logins[0], TARGET_RATIO);
}

/// The first search also makes the embedded store's index.
async fn search(site: &Site, accounts: usize) {
    let mut times = Vec::new();
    for _ in 0..=ROUNDS {
        let (login, started) = (name(fastrand::usize(..accounts)), Instant::now());
        assert!(site.run(&["account", "search", &login[2..]]).await.success().contains(&login));
        times.push(started.elapsed());
    }
    report::latencies(&format!("first search, {accounts}"), &times[..1]);
    report::latencies("later searches", &times[1..]);
}

async fn access_report(site: &Site, accounts: usize) {
    let (started, file) = (Instant::now(), File::create(site.path("access.csv")).unwrap());
    assert!(site.command(&["access-report"]).stdout(file).status().await.unwrap().success());
    report::row(&format!("access report, {accounts}"), format!("{:.1?}", started.elapsed()));
    assert!(BufReader::new(File::open(site.path("access.csv")).unwrap()).lines().count() > accounts);
}

async fn round(server: &Server, endpoint: &str, body: impl Fn() -> Value) -> Round {
    let request = |_| raw::post(&format!("/{endpoint}"), &body());
    let check = |_, response: &_| assert_eq!(outcome(&decoder::accept(endpoint, response)), "ok");
    load::drive_with(server.address, CONNECTIONS, ROUND_LENGTH, request, check).await
}

/// In no order, as real logins are.
fn name(number: usize) -> String {
    format!("u{:08x}", u32::try_from(number).unwrap().wrapping_mul(2_654_435_761))
}

async fn fill(site: &Site, accounts: usize) {
    let hash = Argon2::default().hash_password_with_salt(PASSWORD.as_bytes(), &[7; 16]).unwrap().to_string();
    let mut file = BufWriter::new(File::create(site.path("people.csv")).unwrap());
    writeln!(file, "login,hash,name,mail").unwrap();
    for login in (0..accounts).map(name) {
        writeln!(file, "{login},\"{hash}\",User {login},{login}@example.org").unwrap();
    }
    file.flush().unwrap();
    let import = site.command(&["import", "people.csv"]).stdout(Stdio::null()).stderr(Stdio::null()).status();
    assert!(import.await.unwrap().success());
}
