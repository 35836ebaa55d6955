//! More logins than the server can hash. How long the answers take is for the benchmark to say.

use serde_json::json;

use crate::support::burst::{self, Burst};
use crate::support::site::Site;
use crate::support::tinode::uid;

/// Without the program's own file, of which a debug build has over 40 MiB in memory and a release about 20.
const MEMORY_LIMIT_MIB: f64 = 130.0;

#[tokio::test]
async fn two_thousand_logins_at_once_are_all_answered_in_bounded_memory() {
    // Those of one account wait at the throttle, those of many in the hashing queue.
    for accounts in [1, 60] {
        // The usual memory, but enough passes that no machine can serve them all in time.
        let passwords = json!({"threads": 1, "argon2": {"iterations": 8}});
        let site = Site::new().with_real_hash().with(json!({"passwords": passwords}));

        let burst = Burst::against(&site, accounts).await;

        assert_eq!(burst.accepted.len() + burst.shed.len(), burst::LOGINS);
        assert!(!burst.accepted.is_empty(), "every login was shed");
        assert!(!burst.shed.is_empty(), "the server was not overloaded");
        // One answer could slip in ahead of the queue; a second shows that they do not wait in it.
        assert!(burst.rtagns.len() > 1 && burst.healthz.len() > 1, "probes waited for the logins");
        if cfg!(target_os = "linux") {
            let peak = burst.server.peak_memory_mib() - burst.server.memory_mib("RssFile");
            assert!(peak < MEMORY_LIMIT_MIB, "{peak} MiB");
        }

        let login = burst.server.tinode().auth(&burst::secret(0)).await;
        assert_eq!(login["rec"]["uid"], uid(0), "the server did not recover: {login}");
    }
}
