//! Features' records, and leases.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use chatauth_model::time::Timestamp;
use chatauth_model::{Account, AccountKey};
use futures_util::future::join_all;

use super::{account, put};
use crate::{Change, Expected, Index, RecordChange, RecordRow, Store, StoreError};

const KIND: &str = "test.note";
const HOUR: Duration = Duration::from_hours(1);

/// Each has a revision of its own.
fn row(key: &str) -> RecordRow {
    static REVISION: AtomicU64 = AtomicU64::new(1 << 52);
    RecordRow {
        kind: KIND.to_owned(),
        key: key.to_owned(),
        revision: REVISION.fetch_add(1, Ordering::Relaxed),
        version: 1,
        content: "{}".to_owned(),
        sealed: false,
        exported: true,
        owner: None,
        expires_at: None,
    }
}

fn owned(key: &str, owner: &Account) -> RecordRow {
    RecordRow { owner: Some(owner.id), ..row(key) }
}

fn expiring(key: &str, millis: u64) -> RecordRow {
    RecordRow { expires_at: Some(Timestamp::from_millis(millis)), ..row(key) }
}

fn set(row: &RecordRow, expected: Expected) -> RecordChange {
    RecordChange::Put(Box::new(row.clone()), expected)
}

fn delete(key: &str, revision: Option<u64>) -> RecordChange {
    RecordChange::Delete { kind: KIND, key: key.to_owned(), revision }
}

async fn commit(store: &dyn Store, change: RecordChange) -> Result<(), StoreError> {
    store.commit_with(Vec::new(), vec![change]).await
}

async fn save(store: &dyn Store, rows: &[RecordRow]) {
    store.commit_with(Vec::new(), rows.iter().map(|row| set(row, Expected::Anything)).collect()).await.unwrap();
}

async fn page(store: &dyn Store, prefix: &str, after: Option<&str>, limit: usize) -> Vec<String> {
    store.records(KIND, prefix, after, limit).await.unwrap().into_iter().map(|row| row.key).collect()
}

async fn keys(store: &dyn Store) -> Vec<String> {
    page(store, "", None, 100).await
}

pub async fn a_record_is_found_whole_by_its_kind_and_key(store: &dyn Store) {
    let full = RecordRow {
        version: u32::MAX,
        content: r#"{"b": "ž\u0000'", "a": 1.10}"#.to_owned(),
        sealed: true,
        exported: false,
        expires_at: Some(Timestamp::MAX),
        ..owned("ž 'a'", &put(store, account("alice")).await.unwrap())
    };
    let rows = [RecordRow { kind: "test.other".to_owned(), ..row(&full.key) }, full, row("")];
    save(store, &rows).await;
    for row in &rows {
        assert_eq!(store.record(&row.kind, &row.key).await.unwrap().as_ref(), Some(row));
    }
    for (kind, key) in [(KIND, "ž"), (KIND, "Ž 'A'"), ("test.not", "e")] {
        assert_eq!(store.record(kind, key).await.unwrap(), None);
    }
}

pub async fn pages_list_the_records_of_a_kind_and_prefix_once_in_byte_order(store: &dyn Store) {
    let all = ["", "B", "a", "a%", "a/", "a/1", "a/10", "a/2", "a/ž", "a/\u{10fffe}", "a0", "a_", "b"];
    let neighbours = ["test.not", "test.notes"].map(|kind| RecordRow { kind: kind.to_owned(), ..row("a/3") });
    save(store, &all.into_iter().rev().map(row).chain(neighbours).collect::<Vec<_>>()).await;

    for prefix in ["", "a", "a/", "a/1", "a%", "a_", "c"] {
        for after in all.into_iter().chain(["a/11", "z"]).map(Some).chain([None]) {
            let expected = all.into_iter().filter(|key| key.starts_with(prefix) && Some(*key) > after);
            assert_eq!(page(store, prefix, after, 3).await, expected.take(3).collect::<Vec<_>>(), "{prefix} {after:?}");
        }
    }
    assert!(page(store, "", None, 0).await.is_empty());
}

pub async fn a_change_to_a_record_needs_what_it_expects(store: &dyn Store) {
    let (first, second) = (row("a"), row("a"));
    let [at_first, at_second] = [first.revision, second.revision];
    for (change, is_stale, left) in [
        (set(&first, Expected::Revision(at_first)), true, None),
        (delete("a", Some(at_first)), true, None),
        (delete("a", None), false, None),
        (set(&first, Expected::Nothing), false, Some(&first)),
        (set(&second, Expected::Nothing), true, Some(&first)),
        (set(&second, Expected::Revision(at_second)), true, Some(&first)),
        (set(&second, Expected::Revision(at_first)), false, Some(&second)),
        (delete("a", Some(at_first)), true, Some(&second)),
        (delete("a", Some(at_second)), false, None),
        (set(&first, Expected::Anything), false, Some(&first)),
        (set(&second, Expected::Anything), false, Some(&second)),
        (delete("a", None), false, None),
    ] {
        assert_eq!(commit(store, change.clone()).await.err(), is_stale.then_some(StoreError::Stale), "{change:?}");
        assert_eq!(store.record(KIND, "a").await.unwrap().as_ref(), left, "{change:?}");
    }
    let steps = vec![set(&first, Expected::Nothing), set(&second, Expected::Revision(at_first))];
    store.commit_with(Vec::new(), steps).await.unwrap();
    assert_eq!(store.record(KIND, "a").await.unwrap(), Some(second));
}

pub async fn of_racing_saves_of_one_record_one_wins(store: &dyn Store) {
    let mut expected = Expected::Nothing;
    for _ in 0..2 {
        let rows: Vec<RecordRow> = (0..20).map(|_| row("a")).collect();
        let outcomes = join_all(rows.iter().map(|row| commit(store, set(row, expected)))).await;
        assert_eq!(outcomes.iter().filter(|outcome| **outcome == Err(StoreError::Stale)).count(), 19);
        let winner = &rows[outcomes.iter().position(Result::is_ok).unwrap()];
        assert_eq!(store.record(KIND, "a").await.unwrap().as_ref(), Some(winner));
        expected = Expected::Revision(winner.revision);
    }
}

pub async fn an_account_and_records_are_committed_together_or_not_at_all(store: &dyn Store) {
    let (alice, bob) = (account("alice"), account("bob"));
    let new = |key, owner| set(&owned(key, owner), Expected::Nothing);
    store.commit_with(vec![alice.clone().into()], vec![new("a", &alice)]).await.unwrap();

    let refused = store.commit_with(vec![bob.clone().into()], vec![new("b", &bob), new("a", &bob)]).await;
    assert_eq!(refused, Err(StoreError::Stale));
    assert_eq!(store.account(&AccountKey::Id(bob.id)).await.unwrap(), None);
    let refused = store.commit_with(vec![account("alice").into()], vec![new("c", &alice), delete("a", None)]).await;
    assert_eq!(refused, Err(StoreError::Taken(Index::Login)));
    assert_eq!(keys(store).await, ["a"]);
}

pub async fn a_record_goes_with_its_present_owner_alone(store: &dyn Store) {
    let (alice, bob) = (put(store, account("alice")).await.unwrap(), put(store, account("bob")).await.unwrap());
    save(store, &["freed", "hers", "moved"].map(|key| owned(key, &alice))).await;
    save(store, &[row("freed"), owned("moved", &bob)]).await;
    let alice = put(store, Account { suspended: true, ..alice }).await.unwrap();
    assert_eq!(keys(store).await, ["freed", "hers", "moved"]);

    store.commit(vec![Change::DeleteAccount(alice.id, alice.revision)]).await.unwrap();
    assert_eq!(commit(store, set(&owned("late", &alice), Expected::Anything)).await, Err(StoreError::Stale));
    assert_eq!(keys(store).await, ["freed", "moved"]);
    store.commit(vec![Change::DeleteAccount(bob.id, bob.revision)]).await.unwrap();
    assert_eq!(keys(store).await, ["freed"]);
}

pub async fn a_record_that_races_with_its_owners_deletion_is_not_left_behind(store: &dyn Store) {
    let alice = put(store, account("alice")).await.unwrap();
    let saves = |numbers: std::ops::Range<u8>| {
        join_all(numbers.map(|number| commit(store, set(&owned(&number.to_string(), &alice), Expected::Nothing))))
    };
    let deletion = store.commit(vec![Change::DeleteAccount(alice.id, alice.revision)]);
    let (early, deleted, late) = tokio::join!(saves(0..4), deletion, saves(4..12));
    deleted.unwrap();
    assert!(early.iter().chain(&late).all(|saved| matches!(saved, Ok(()) | Err(StoreError::Stale))));
    assert!(keys(store).await.is_empty());
}

pub async fn a_sweep_removes_only_expired_records(store: &dyn Store) {
    save(store, &["a", "b", "c", "extended", "lasting"].map(|key| expiring(key, 10))).await;
    save(store, &[expiring("extended", 20), row("lasting")]).await;
    assert_eq!(keys(store).await.len(), 5);
    for swept in [2, 1, 0] {
        assert_eq!(store.sweep_records(Timestamp::from_millis(20), 2).await.unwrap(), swept);
    }
    assert_eq!(keys(store).await, ["extended", "lasting"]);
    assert_eq!(store.sweep_records(Timestamp::MAX, 2).await.unwrap(), 1);
    assert_eq!(keys(store).await, ["lasting"]);
}

pub async fn a_snapshot_shows_the_exported_records_of_its_moment_in_order(store: &dyn Store) {
    let alice = put(store, account("alice")).await.unwrap();
    let mut exported: Vec<RecordRow> = (0..600).map(|number| owned(&format!("b{number:03}"), &alice)).collect();
    exported.push(RecordRow { kind: "test.notes".to_owned(), ..row("a") });
    save(store, &exported).await;
    let hidden = (0..600).map(|number| RecordRow { exported: false, ..row(&format!("a{number}")) });
    save(store, &hidden.collect::<Vec<_>>()).await;

    let mut snapshot = store.snapshot().await.unwrap();
    save(store, &[row("b000"), row("new")]).await;
    let mut rows = snapshot.next_records().await.unwrap();
    store.commit(vec![Change::DeleteAccount(alice.id, alice.revision)]).await.unwrap();
    assert_eq!(snapshot.next().await.unwrap().len(), 1);
    assert!(snapshot.next().await.unwrap().is_empty());
    while let page @ [_, ..] = &snapshot.next_records().await.unwrap()[..] {
        rows.extend_from_slice(page);
    }
    assert!(rows == exported, "the snapshot differs, with {} records", rows.len());
}

pub async fn a_lease_has_one_holder_until_it_is_given_up_or_runs_out(store: &dyn Store) {
    let holders: Vec<String> = (0..20).map(|number| number.to_string()).collect();
    let hold = async |name: &str, holder: &str, span| store.hold_lease(name, holder, span).await.unwrap();
    let won = join_all(holders.iter().map(|holder| hold("job", holder, HOUR))).await;
    assert_eq!(won.iter().filter(|has_won| **has_won).count(), 1);
    let winner = &holders[won.iter().position(|has_won| *has_won).unwrap()];

    assert!(hold("other job", "heir", HOUR).await);
    assert!(!hold("job", "heir", Duration::ZERO).await && !hold("job", "heir", HOUR).await);
    assert!(hold("job", winner, HOUR).await && hold("job", winner, Duration::ZERO).await);
    assert!(hold("job", "heir", HOUR).await && !hold("job", winner, HOUR).await);

    // Only the store's own clock counts here, and no test can move PostgreSQL's.
    assert!(hold("job", "heir", Duration::from_millis(1)).await);
    tokio::time::sleep(Duration::from_millis(5)).await;
    assert!(hold("job", winner, HOUR).await);
}
