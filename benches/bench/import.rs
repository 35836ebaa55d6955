//! Importing hashed accounts with no service running, and exporting them again.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::report;
use crate::support::site::Site;

const ACCOUNTS: u32 = 100_000;
const TARGET_SECONDS: f64 = 60.0;
const TARGET_MIB: f64 = 200.0;
/// "About ten times as long."
const TARGET_RATIO: f64 = 13.0;

pub async fn run() {
    let (seconds, mib) = round(ACCOUNTS).await;
    report::target("import time", format!("{seconds:.1} s"), "60 s", seconds < TARGET_SECONDS);
    let (more_seconds, more_mib) = round(10 * ACCOUNTS).await;
    let (ratio, mib) = (more_seconds / seconds, mib.max(more_mib));
    report::target("time for ten times as many", format!("{ratio:.1} times"), "13 times", ratio <= TARGET_RATIO);
    report::target("import peak memory", format!("{mib:.0} MiB"), "200 MiB", mib < TARGET_MIB);
}

/// The import's seconds and MiB.
async fn round(accounts: u32) -> (f64, f64) {
    let site = Site::new().with_real_hash();
    let mut file = BufWriter::new(File::create(site.path("people.csv")).unwrap());
    writeln!(file, "login,hash,name,mail").unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for number in 0..accounts {
        // Logins come in no order, as real ones do. Sorted ones would flatter the index.
        let login = format!("{}{number}", (0..6).map(|_| random.lowercase()).collect::<String>());
        let hash: String = (0..53).map(|_| random.alphanumeric()).collect();
        writeln!(file, "{login},$2a$10${hash},User {number},{login}@example.org").unwrap();
    }
    file.flush().unwrap();

    let import = measure(&site, &["import", "people.csv", "--json"], "added", accounts).await;
    measure(&site, &["export", "all.jsonl", "--json"], "accounts", accounts).await;
    import
}

async fn measure(site: &Site, args: &[&str], count: &str, accounts: u32) -> (f64, f64) {
    let started = Instant::now();
    let mut child = site.command(args).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (status, mut mib) = (format!("/proc/{}/status", child.id().unwrap()), 0.0);
    while child.try_wait().unwrap().is_none() {
        mib = peak_mib(&status).unwrap_or(mib);
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let seconds = started.elapsed().as_secs_f64();
    let summary: Value = serde_json::from_slice(&child.wait_with_output().await.unwrap().stdout).unwrap();
    assert_eq!(summary[count], accounts);
    report::row(&format!("{} {accounts}", args[0]), format!("{seconds:.1} s, {mib:.0} MiB"));
    (seconds, mib)
}

/// `None` once the process has ended.
fn peak_mib(status: &str) -> Option<f64> {
    let status = fs::read_to_string(status).ok()?;
    let kib: f64 = status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kib / 1024.0)
}
