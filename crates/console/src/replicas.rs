//! Each replica tells the others that it runs, for the status page.

use std::time::Duration;

use chatauth_identity::records::Record;
use chatauth_identity::time::Timestamp;
use chatauth_identity::{Identity, Unavailable};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

const EVERY: Duration = Duration::from_mins(1);

#[derive(Serialize, Deserialize)]
pub(crate) struct Replica {
    pub name: String,
    pub version: String,
    pub started_at: Timestamp,
    pub seen_at: Timestamp,
}

impl Record for Replica {
    const KIND: &str = "console.replica";
    const EXPORTED: bool = false;

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.seen_at.plus(3 * EVERY))
    }
}

/// Until the service stops. A failure only leaves the status page out of date.
pub(crate) async fn keep_announcing(identity: &Identity, name: &str, started_at: Timestamp) {
    let records = &identity.records;
    let key = format!("{started_at} {name}");
    let announce = async {
        loop {
            let version = env!("CARGO_PKG_VERSION").to_owned();
            let replica = Replica { name: name.to_owned(), version, started_at, seen_at: identity.now() };
            let _ = records.commit(records.put(&key, &replica).into_iter().collect()).await;
            tokio::time::sleep(EVERY).await;
        }
    };
    tokio::select! {
        () = announce => {}
        () = identity.jobs.stopped() => {}
    }
    let _ =
        timeout(Duration::from_secs(1), records.commit(records.delete::<Replica>(&key).into_iter().collect())).await;
}

/// The oldest first.
pub(crate) async fn running(identity: &Identity) -> Result<Vec<Replica>, Unavailable> {
    let mut replicas = Vec::new();
    identity.records.each("", |_, replica| replicas.push(replica)).await?;
    Ok(replicas)
}
