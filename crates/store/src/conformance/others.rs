//! Consumers, counters and snapshots.

use std::time::Duration;

use chatauth_model::keys::{Digest, Sealed};
use chatauth_model::time::Timestamp;
use chatauth_model::{Account, Consumer, ConsumerKey, Holder};
use futures_util::future::join_all;

use super::tokens::token;
use super::{account, put};
use crate::testing::uid;
use crate::{Change, Index, Row, Store, StoreError, Window};

fn consumer(name: &str, key: &str) -> Consumer {
    Consumer {
        name: name.to_owned().try_into().unwrap(),
        revision: 0,
        key: key.to_owned(),
        secret: Sealed("sealed".into()),
        groups: ["chat", "admin"].map(|group| group.to_owned().try_into().unwrap()).into(),
        created_at: at(1234),
    }
}

fn at(millis: u64) -> Timestamp {
    Timestamp::from_millis(millis)
}

pub async fn a_consumer_has_a_unique_name_and_key(store: &dyn Store) {
    store.commit(vec![consumer("b", "k1").into(), consumer("Z", "k2").into()]).await.unwrap();
    let saved = Consumer { revision: 1, ..consumer("b", "k1") };
    for key in [ConsumerKey::Name(&saved.name), ConsumerKey::Key("k1")] {
        assert_eq!(store.consumer(key).await.unwrap().as_ref(), Some(&saved));
    }
    assert_eq!(store.commit(vec![consumer("b", "k3").into()]).await, Err(StoreError::Stale));
    assert_eq!(store.commit(vec![consumer("c", "k1").into()]).await, Err(StoreError::Taken(Index::ConsumerKey)));
    let first = store.consumers(None, 1).await.unwrap().remove(0);
    assert_eq!(first.key, "k2", "names sort by their bytes");
    assert_eq!(store.consumers(Some(&first.name), 5).await.unwrap(), std::slice::from_ref(&saved));

    store.commit(vec![saved.clone().into()]).await.unwrap();
    assert_eq!(store.commit(vec![Change::DeleteConsumer(saved.name.clone(), 1)]).await, Err(StoreError::Stale));
    store.commit(vec![Change::DeleteConsumer(saved.name, 2)]).await.unwrap();
    assert_eq!(store.consumer(ConsumerKey::Key("k1")).await.unwrap(), None);
    store.commit(vec![consumer("c", "k1").into()]).await.unwrap();
}

pub async fn racing_counts_are_all_counted(store: &dyn Store) {
    let (key, other) = (Digest([1; 32]), Digest([2; 32]));
    let counts = join_all((0..50).map(|_| store.count(key, at(0), Window::FromLast(Duration::from_secs(1))))).await;
    let mut counts: Vec<u32> = counts.into_iter().map(|counter| counter.unwrap().count).collect();
    counts.sort_unstable();
    assert_eq!(counts, (1..=50).collect::<Vec<_>>());
    let read = store.counters(&[other, key], at(0)).await.unwrap();
    assert_eq!((read[0], read[1].unwrap().count), (None, 50));
    store.forget(&key).await.unwrap();
    assert_eq!(store.counters(&[key], at(0)).await.unwrap(), [None]);
}

pub async fn a_counter_ends_with_its_window(store: &dyn Store) {
    let span = Duration::from_millis(10);
    for (number, window, expected) in
        [(1, Window::FromFirst(span), [1, 2, 1, 1]), (2, Window::FromLast(span), [1, 2, 3, 1])]
    {
        let key = Digest([number; 32]);
        for (millis, count) in [0, 9, 10, 20].into_iter().zip(expected) {
            let counter = store.count(key, at(millis), window).await.unwrap();
            assert_eq!((counter.count, counter.last_at), (count, at(millis)));
        }
        assert_eq!(store.counters(&[key], at(29)).await.unwrap()[0].unwrap().expires_at, at(30));
        assert_eq!(store.counters(&[key], at(30)).await.unwrap(), [None]);
    }
    store.sweep(at(31), 10).await.unwrap();
    assert_eq!(store.counters(&[Digest([1; 32])], at(29)).await.unwrap(), [None]);
}

pub async fn a_snapshot_shows_one_moment_in_order(store: &dyn Store) {
    let accounts: Vec<Account> = (0..2500).map(|n| account(&format!("user{n}"))).collect();
    let others = [token(2, 1, 10).into(), token(1, 1, 10).into(), consumer("b", "k1").into()];
    store.commit(accounts.iter().cloned().map(Change::from).chain(others).collect()).await.unwrap();
    let accounts: Vec<Account> = accounts.into_iter().map(|account| Account { revision: 1, ..account }).collect();

    let mut snapshot = store.snapshot().await.unwrap();
    put(store, Account { suspended: true, ..accounts[0].clone() }).await.unwrap();
    let mut rows = snapshot.next().await.unwrap();
    put(store, Account { suspended: true, ..accounts[2400].clone() }).await.unwrap();
    let deleted = accounts[2401..].iter().map(|account| Change::DeleteAccount(account.id, 1));
    let changed = [account("new").into(), consumer("a", "k2").into(), Change::RevokeTokens(Holder::Uid(uid(1)))];
    store.commit(deleted.chain(changed).collect()).await.unwrap();
    while let page @ [_, ..] = &snapshot.next().await.unwrap()[..] {
        rows.extend_from_slice(page);
    }

    let rest = [
        Row::Consumer(Consumer { revision: 1, ..consumer("b", "k1") }.into()),
        Row::Token(token(1, 1, 10).into()),
        Row::Token(token(2, 1, 10).into()),
    ];
    let expected: Vec<Row> = accounts.into_iter().map(|account| Row::Account(account.into())).chain(rest).collect();
    assert!(rows == expected, "the snapshot differs, with {} rows for {}", rows.len(), expected.len());
}
