//! More logins than the server can hash.

use std::time::Duration;

use serde_json::json;

use crate::support::burst::{self, Burst};
use crate::support::site::Site;
use crate::support::tinode::uid;

/// Tinode never gives up on a call, so the service promises this whatever the hardware.
const DEADLINE: Duration = Duration::from_secs(10);
const MEMORY_LIMIT_MIB: f64 = 150.0;

#[tokio::test]
async fn two_thousand_logins_at_once_are_all_answered_in_bounded_time_and_memory() {
    // The usual memory, but enough passes that no machine can serve them all in time.
    let passwords = json!({"threads": 2, "argon2": {"iterations": 8}});
    let site = Site::new().with_real_hash().with(json!({"passwords": passwords}));

    let burst = Burst::against(&site).await;

    assert_eq!(burst.accepted.len() + burst.shed.len(), burst::LOGINS);
    assert!(!burst.accepted.is_empty(), "every login was shed");
    assert!(!burst.shed.is_empty(), "the server was not overloaded");
    assert!(burst.slowest_answer() < DEADLINE, "{:?}", burst.slowest_answer());
    // One answer could slip in ahead of the queue; a second shows that they do not wait in it.
    assert!(burst.rtagns.len() > 1 && burst.healthz.len() > 1, "probes waited for the logins");
    if cfg!(target_os = "linux") {
        let peak = burst.server.peak_memory_mib();
        assert!(peak < MEMORY_LIMIT_MIB, "{peak} MiB");
    }

    let login = burst.server.tinode().auth(&burst::secret(0)).await;
    assert_eq!(login["rec"]["uid"], uid(0), "the server did not recover: {login}");
}
