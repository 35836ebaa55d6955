use chatauth_model::keys::Sealed;
use chatauth_model::time::Timestamp;
use chatauth_model::{Account, AccountKey, Credential, EntryId, EntryRef, Level, Tag, Totp};
use futures_util::future::join_all;

use super::{account, put};
use crate::testing::{login, uid};
use crate::{Change, Index, Store, StoreError};

fn linked(name: &str, number: u64) -> Account {
    Account { uid: Some(uid(number)), ..account(name) }
}

async fn named(store: &dyn Store, name: &str) -> Option<Account> {
    store.account(&AccountKey::Login(login(name))).await.unwrap()
}

pub async fn an_account_is_found_whole_by_each_of_its_keys(store: &dyn Store) {
    let given = Account {
        totp: Some(Totp { seed: Sealed("sealed".into()), last_step: 60_000_000, link_until: Some(Timestamp::MAX) }),
        level: Level::Root,
        validated: true,
        suspended: true,
        name: Some("Žofie \"Ž\" O'Neil; --".into()),
        email: Some("z@example.org".into()),
        tags: Tag::collect((0..Tag::MAX_COUNT).map(|n| format!("{n}{}", "𐐨".repeat(90)))),
        expires_at: Some(Timestamp::MAX),
        ..linked("žofie", 1)
    };
    store.commit(vec![given.clone().into()]).await.unwrap();
    let expected = Account { revision: 1, ..given };
    for key in expected.keys().into_iter().chain([AccountKey::Id(expected.id)]) {
        assert_eq!(store.account(&key).await.unwrap().as_ref(), Some(&expected), "{key}");
    }
    assert_eq!(named(store, "zofie").await, None);
    store.check().await.unwrap();
}

pub async fn a_taken_key_refuses_the_whole_commit(store: &dyn Store) {
    put(store, linked("alice", 1)).await.unwrap();
    for (rival, index) in
        [(linked("alice", 2), Index::Login), (linked("bob", 1), Index::Uid), (account("carol"), Index::Login)]
    {
        let result = store.commit(vec![account("carol").into(), rival.into()]).await;
        assert_eq!(result, Err(StoreError::Taken(index)));
        assert_eq!(store.accounts(None, 10).await.unwrap().len(), 1);
    }
    assert_eq!(named(store, "carol").await, None);
    assert_eq!(store.account(&AccountKey::Uid(uid(2))).await.unwrap(), None);
}

pub async fn a_changed_or_deleted_account_frees_its_keys(store: &dyn Store) {
    let first = put(store, linked("alice", 1)).await.unwrap();
    let renamed = put(store, Account { login: login("alicia"), uid: None, ..first }).await.unwrap();
    let second = put(store, linked("alice", 1)).await.unwrap();
    assert_eq!(named(store, "alicia").await, Some(renamed));
    store.commit(vec![Change::DeleteAccount(second.id, second.revision)]).await.unwrap();
    for key in second.keys().into_iter().chain([AccountKey::Id(second.id)]) {
        assert_eq!(store.account(&key).await.unwrap(), None);
    }
    put(store, linked("alice", 1)).await.unwrap();
}

pub async fn an_entry_has_one_account_and_a_displaced_login_none(store: &dyn Store) {
    let entry = EntryId::new("corp", "1001");
    let link = EntryRef { directory: "corp".into(), entry: entry.clone(), dn: "uid=alice,dc=x".into() };
    let of_entry = |name| Account { credential: Credential::Directory(link.clone()), ..account(name) };
    let leaver = put(store, Account { displaced: true, ..of_entry("alice") }).await.unwrap();
    assert_eq!(named(store, "alice").await, None);
    put(store, account("alice")).await.unwrap();
    assert_eq!(put(store, of_entry("bob")).await, Err(StoreError::Taken(Index::Entry)));
    assert_eq!(store.account(&AccountKey::Entry(entry)).await.unwrap(), Some(leaver));
}

pub async fn a_stale_revision_is_refused(store: &dyn Store) {
    let new = account("alice");
    let first = put(store, new.clone()).await.unwrap();
    let second = put(store, first.clone()).await.unwrap();
    assert_eq!(put(store, new).await, Err(StoreError::Stale));
    assert_eq!(put(store, first.clone()).await, Err(StoreError::Stale));
    assert_eq!(store.commit(vec![Change::DeleteAccount(first.id, first.revision)]).await, Err(StoreError::Stale));
    store.commit(vec![Change::DeleteAccount(second.id, second.revision)]).await.unwrap();
    assert_eq!(put(store, second).await, Err(StoreError::Stale), "a save must not revive a deleted account");
}

pub async fn a_key_can_move_between_accounts_in_one_commit(store: &dyn Store) {
    let old = put(store, account("alice")).await.unwrap();
    let new = account("alice");
    store.commit(vec![Account { login: login("alice.old"), ..old }.into(), new.clone().into()]).await.unwrap();
    assert_eq!(named(store, "alice").await.unwrap().id, new.id);
}

pub async fn of_racing_claims_to_one_key_one_wins(store: &dyn Store) {
    let by_login = join_all((1..=50).map(|n| put(store, linked("alice", n)))).await;
    let by_uid = join_all((1..=50).map(|n| put(store, linked(&format!("user{n}"), 99)))).await;
    for (results, index) in [(by_login, Index::Login), (by_uid, Index::Uid)] {
        assert_eq!(results.iter().filter(|result| **result == Err(StoreError::Taken(index))).count(), 49);
    }
    assert_eq!(store.accounts(None, 200).await.unwrap().len(), 2);
}

pub async fn of_racing_saves_of_one_account_one_wins(store: &dyn Store) {
    let stored = put(store, account("alice")).await.unwrap();
    let results = join_all((1..=50).map(|n| put(store, Account { uid: Some(uid(n)), ..stored.clone() }))).await;
    assert_eq!(results.iter().filter(|result| **result == Err(StoreError::Stale)).count(), 49);
    assert_eq!(named(store, "alice").await, results.into_iter().find_map(Result::ok));
}

pub async fn pages_list_every_account_once_in_order(store: &dyn Store) {
    let accounts: Vec<Account> = (0..25).map(|n| account(&format!("user{n}"))).collect();
    store.commit(accounts.iter().rev().cloned().map(Change::from).collect()).await.unwrap();
    let mut listed = Vec::new();
    for size in [10, 10, 5, 0] {
        let page = store.accounts(listed.last().copied(), 10).await.unwrap();
        assert_eq!(page.len(), size);
        listed.extend(page.iter().map(|account| account.id));
    }
    assert_eq!(listed, accounts.iter().map(|account| account.id).collect::<Vec<_>>());
}

pub async fn the_first_key_fingerprint_stays(store: &dyn Store) {
    assert_eq!(store.key_fingerprint().await.unwrap(), None);
    store.commit(vec![Change::ClaimKey("first".into())]).await.unwrap();
    assert_eq!(store.commit(vec![Change::ClaimKey("second".into())]).await, Err(StoreError::Stale));
    assert_eq!(store.key_fingerprint().await.unwrap().as_deref(), Some("first"));
}
