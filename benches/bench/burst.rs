//! Two thousand logins at once.

use crate::report;
use crate::support::burst::Burst;
use crate::support::site::Site;

const ACCOUNTS: usize = 20;
const TARGET_SECONDS: f64 = 10.0;
const TARGET_MIB: f64 = 150.0;

pub async fn run() {
    let site = Site::new().with_real_hash();
    let burst = Burst::against(&site, ACCOUNTS).await;

    report::latencies("accepted", &burst.accepted);
    report::latencies("shed", &burst.shed);
    report::latencies("rtagns meanwhile", &burst.rtagns);
    report::latencies("/healthz meanwhile", &burst.healthz);
    let seconds = burst.accepted.iter().chain(&burst.shed).max().unwrap().as_secs_f64();
    report::target("slowest answer", format!("{seconds:.2} s"), "10 s", seconds < TARGET_SECONDS);
    let mib = burst.server.peak_memory_mib();
    report::target("peak memory", format!("{mib:.1} MiB"), "150 MiB on 2 cores", mib < TARGET_MIB);
    burst.server.stop().await;
}
