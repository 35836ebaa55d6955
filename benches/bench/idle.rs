//! Memory before the first login.

use std::time::Duration;

use serde_json::json;

use crate::report;
use crate::support::site::Site;

const TARGET_MIB: f64 = 20.0;
const SETTLING_TIME: Duration = Duration::from_secs(2);

pub async fn run() {
    let site = Site::new().with_real_hash();
    let server = site.start().await;
    // What a Tinode does when it starts.
    server.tinode().call("rtagns", json!({})).await;
    tokio::time::sleep(SETTLING_TIME).await;

    // The peak since the start, so the figure cannot flatter.
    let mib = server.peak_memory_mib();
    report::target("resident memory", format!("{mib:.1} MiB"), "20 MiB", mib <= TARGET_MIB);
    server.stop().await;
}
