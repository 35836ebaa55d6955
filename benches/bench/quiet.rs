//! Sync at rest, with the console and the provider on: beside a directory that reports its changes, and one that is listed.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::report;
use crate::sizing::{cpu_times, millis_since};
use crate::support::ldap::{delete, secret};
use crate::support::relay::Relay;
use crate::support::server::Server;
use crate::support::slapd::user_dn;
use crate::sync::{Company, SIZES, has_tinode, login};

/// The quiet time then ends between two runs.
const SETTLING: Duration = Duration::from_secs(15);
/// Two intervals.
const QUIET: Duration = Duration::from_mins(1);
/// A directory that reports its changes is still listed this often.
const LISTINGS_AN_HOUR: f64 = 3.0;
const INTERVALS_AN_HOUR: f64 = 120.0;
const TARGET_MIB: f64 = 30.0;

pub async fn run() {
    for users in SIZES.into_iter().take_while(|_| has_tinode()) {
        report::row("users", users);
        let mut company = Company::of(users).await;
        let relay = Relay::to(company.slapd.address()).await;
        let client = json!({"id": "chat", "secret": "a secret that is long enough for this", "redirect_uris": ["https://chat.example.org/"]});
        // Each of the first runs compares 1,000 names. On the larger site that would take too long, so nobody has one.
        let name = if users == SIZES[0] { "displayName" } else { "description" };
        let directory = json!({"urls": [format!("ldap://{}", relay.address)], "attributes": {"name": [name]}});
        company.site.configure(json!({
            "directories": [company.slapd.directory(directory)],
            "console": {"listen": "127.0.0.1:0", "base_url": "https://auth.example.org"},
            "provider": {"clients": [client]},
            "sync": {"tinode": company.tinode.settings()},
        }));
        let server = company.site.start().await;
        for _ in 0..if users == SIZES[0] { users / 1000 + 1 } else { 1 } {
            company.sync().await;
        }
        let listing = cost(&server, &relay, company.sync()).await;
        tokio::time::sleep(SETTLING).await;
        let quiet = cost(&server, &relay, tokio::time::sleep(QUIET)).await;
        let memory = server.memory_mib("VmRSS");

        // Between listings, the runs go on.
        let [listed, followed] = [[INTERVALS_AN_HOUR, 0.0], [LISTINGS_AN_HOUR, INTERVALS_AN_HOUR / 2.0]]
            .map(|[listings, minutes]| [0, 1].map(|part| listings * listing[part] + minutes * quiet[part]));
        for (label, [bytes, millis]) in [("an hour, listed", listed), ("an hour, followed", followed)] {
            report::row(label, format!("{:.1} MB, {:.2}% of a core", bytes / 1e6, millis / 36_000.0));
        }
        let share = followed[0] / listed[0];
        report::target("share of the bytes", format!("{share:.3}"), "0.05", share <= 0.05);
        let parts = format!("{memory:.1} MiB, {:.1} of them anonymous", server.memory_mib("RssAnon"));
        if users == SIZES[0] {
            report::target("memory at rest", parts, "30 MiB", memory <= TARGET_MIB);
        } else {
            report::row("memory at rest", parts);
        }
        measure_delay(&company).await;
        server.stop().await;
    }
}

/// Bytes of LDAP in both directions, and milliseconds of CPU time.
async fn cost<T>(server: &Server, relay: &Relay, work: impl Future<Output = T>) -> [f64; 2] {
    let (bytes, cpu) = (relay.bytes(), cpu_times(&[server.pid()]));
    work.await;
    [f64::from(u32::try_from(relay.bytes() - bytes).unwrap()), millis_since(&cpu, &[server.pid()])]
}

async fn measure_delay(company: &Company) {
    let mut delays = Vec::new();
    for leaver in (0..5).map(login) {
        let session = company.tinode.client().session(&secret(&leaver)).await;
        company.slapd.apply(&delete(&user_dn(&leaver)));
        let deleted = Instant::now();
        session.evicted().await;
        delays.push(deleted.elapsed().as_secs_f64());
    }
    let slowest = report::percentile(&delays, 100);
    report::target("deletion to closed session", format!("{slowest:.1} s, the slowest of five"), "5 s", slowest < 5.0);
}
