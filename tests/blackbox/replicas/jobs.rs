//! Which replica sweeps.

use super::{Replica, site};
use crate::support::eventually;
use crate::support::postgres::Database;

/// The holder of the sweep's lease, once there is one other than `former`.
async fn next_holder(database: &Database, former: &str) -> String {
    let holder = || database.sql("SELECT holder FROM leases WHERE name = 'sweep' AND ends_at > now()");
    eventually("a replica to take the lease", async || Some(holder()).filter(|it| !it.is_empty() && it != former)).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_sweep_passes_to_another_replica_after_a_death_and_is_given_up_at_a_stop() {
    let database = Database::new();
    let first = Replica::start(site(&database)).await;
    let dead = next_holder(&database, "").await;
    let second = Replica::start(site(&database)).await;

    first.server.kill().await;
    assert_eq!(database.sql("SELECT ends_at < now() + interval '30 s' FROM leases"), "t");
    // Leases go by the database's clock, so this is half a minute later.
    database.sql("UPDATE leases SET ends_at = ends_at - interval '30 s'");
    next_holder(&database, &dead).await;

    second.server.stop().await;
    assert_eq!(database.sql("SELECT ends_at <= now() FROM leases"), "t");
}
