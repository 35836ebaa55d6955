//! How much of a mass change is left, for a progress bar on any replica.

use std::time::Duration;

use chatauth_identity::Unavailable;
use chatauth_identity::records::Record;
use chatauth_identity::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::context::Context;

const KEY: &str = "latest";
const EVERY: Duration = Duration::from_millis(500);
/// Less is done before anyone could watch it, and is not worth a write.
const SMALLEST: usize = 100;

#[derive(Serialize, Deserialize)]
struct Backlog {
    turns: usize,
    valid_until: Timestamp,
}

impl Record for Backlog {
    const KIND: &str = "sync.backlog";
    const EXPORTED: bool = false;

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.valid_until)
    }
}

/// Never returns.
pub(crate) async fn keep_publishing(context: &Context, count: impl Fn() -> usize) {
    let (records, mut published) = (context.records(), 0);
    loop {
        tokio::time::sleep(EVERY).await;
        let backlog = Backlog { turns: count(), valid_until: context.identity.now().plus(EVERY * 10) };
        if backlog.turns >= SMALLEST
            && backlog.turns != published
            && let Ok(change) = records.put(KEY, &backlog)
            && records.commit(vec![change]).await.is_ok()
        {
            published = backlog.turns;
        }
    }
}

pub(crate) async fn read(context: &Context) -> Result<usize, Unavailable> {
    let backlog = context.records().get::<Backlog>(KEY).await?.value;
    Ok(backlog.filter(|backlog| context.identity.now() < backlog.valid_until).map_or(0, |backlog| backlog.turns))
}
