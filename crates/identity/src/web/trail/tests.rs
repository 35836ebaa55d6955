use std::sync::Arc;
use std::time::Duration;

use super::{AuditCursor, AuditEntry, AuditTrail};
use crate::audit::{Listener, Source};
use crate::storage::db::Db;
use crate::testing::Core;

const ADMIN: &Source = &Source { door: "admin", caller: None, address: None };
const TINODE: &Source = &Source { door: "tinode", caller: None, address: None };

fn trail(core: &Core, capacity: u64) -> AuditTrail {
    AuditTrail::new(&Db::new(Arc::clone(&core.store), core.clock.clone()), &core.identity.records, capacity)
}

/// In pages of seven.
async fn all(trail: &AuditTrail) -> Vec<AuditEntry> {
    let (mut cursor, mut entries) = (Some(AuditCursor::parse("")), Vec::new());
    while let Some(from) = cursor {
        let page = trail.list(AuditCursor::parse(&from.to_string()), 7, |_| true).await.unwrap();
        entries.extend(page.entries);
        cursor = page.older;
    }
    entries
}

#[tokio::test]
async fn floods_of_refusals_and_sign_ups_push_out_only_their_own_kind() {
    let core = Core::start().await;
    let trail = trail(&core, 20);
    trail.hear(ADMIN, "account.suspend", ("alice", None), "ok", None);
    for _ in 0..3 {
        core.clock.advance(Duration::from_secs(1));
        for _ in 0..260 {
            trail.hear(TINODE, "login", ("alice", None), "refused", Some("wrong password"));
            trail.hear(TINODE, "account.create", ("bot", None), "ok", None);
            trail.hear(TINODE, "login", ("bob", None), "ok", None);
        }
        trail.save().await.unwrap();
    }
    let entries = all(&trail).await;
    let count = |action: &str| entries.iter().filter(|entry| entry.action == action).count();
    assert_eq!(["account.suspend", "account.create", "login", "audit.gap"].map(count), [1, 20, 19, 1]);
    assert!(entries[0].reason.as_ref().unwrap().starts_with("160 more"));
    assert_eq!(core.store.records("web.audit", "", None, 1000).await.unwrap().len(), 41);
}

#[tokio::test]
async fn replicas_share_one_table_in_order_of_time_and_one_count_of_logins() {
    let core = Core::start().await;
    let replicas = [trail(&core, 100), trail(&core, 100)];
    for number in 0..30 {
        let (trail, outcome) = (&replicas[number % 2], ["ok", "refused", "ok"][number % 3]);
        trail.hear(ADMIN, "account.unlock", (&number.to_string(), None), outcome, None);
        trail.hear(TINODE, "login", ("bob", None), "ok", None);
        trail.save().await.unwrap();
        core.clock.advance(Duration::from_mins(4));
    }
    let order: Vec<usize> = all(&replicas[0]).await.iter().map(|entry| entry.who.parse().unwrap()).collect();
    assert_eq!(order, (0..30).rev().collect::<Vec<_>>());
    replicas[1].hear(TINODE, "login", ("bob", None), "ok", None);
    let accepted = async || replicas[1].logins().await.unwrap().iter().map(|hour| hour.accepted).collect::<Vec<_>>();
    assert_eq!(accepted().await[20..], [0, 15, 15, 1]);
    core.clock.advance(Duration::from_hours(24));
    assert_eq!(accepted().await, [0; 24]);
}
