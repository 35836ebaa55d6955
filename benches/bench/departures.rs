//! Half of a company leaves at once, and an operator approves.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::report;
use crate::support::ldap::{delete, line};
use crate::support::relay::Relay;
use crate::support::slapd::user_dn;
use crate::sync::{Company, has_tinode, login};

const LEAVERS: usize = 5000;
const LATENCY: Duration = Duration::from_millis(30);

pub async fn run() {
    for (label, are_deleted) in
        [("deleted", true), ("out of the required group", false)].into_iter().take_while(|_| has_tinode())
    {
        let mut company = Company::of(2 * LEAVERS).await;
        let (relay, dns) = (Relay::to(company.slapd.address()).await, (0..2 * LEAVERS).map(|at| user_dn(&login(at))));
        let dns: Vec<String> = dns.collect();
        let staff = company.slapd.add_group("staff", &dns.iter().map(String::as_str).collect::<Vec<_>>());
        let directory = json!({"urls": [format!("ldap://{}", relay.address)], "required_groups": [staff]});
        company.site.configure(json!({
            "directories": [company.slapd.directory(directory)],
            "sync": {"interval": "1h", "tinode": company.tinode.settings()},
        }));
        let server = company.site.start().await;
        company.sync().await;
        relay.delay("", LATENCY);
        company.slapd.apply(&if are_deleted {
            dns[..LEAVERS].iter().map(|dn| delete(dn)).collect()
        } else {
            let members: String = dns[..LEAVERS].iter().map(|dn| line("member", dn)).collect();
            format!("dn: {staff}\nchangetype: modify\ndelete: member\n{members}")
        });
        company.site.run(&["sync", "run"]).await;

        let started = Instant::now();
        let suspended = async {
            while company.tinode.database.sql("SELECT count(*) FROM users WHERE state <> 0") != LEAVERS.to_string() {
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
            started.elapsed().as_secs_f64()
        };
        let approval = async {
            let output = company.site.command(&["sync", "approve"]).output().await.unwrap();
            assert!(output.status.success(), "{output:?}");
        };
        let (seconds, ()) = tokio::join!(suspended, approval);
        let both = format!("{seconds:.0} s; the command ends after {:.0} s", started.elapsed().as_secs_f64());
        report::target(label, both, "60 s", seconds < 60.0);
        server.stop().await;
    }
}
