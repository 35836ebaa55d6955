use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::Deserialize;

use super::*;
use crate::model::AccountKey;
use crate::store::Change;
use crate::testing::{Core, SOURCE};
use crate::transfer::{ImportItem, Pass, RecordLine, Verdict};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Note {
    text: String,
    owner: Option<AccountId>,
    end: Option<Timestamp>,
}

impl Record for Note {
    const KIND: &str = "test.note";
    const SEALED: bool = true;

    fn expires_at(&self) -> Option<Timestamp> {
        self.end
    }

    fn owner(&self) -> Option<AccountId> {
        self.owner
    }
}

/// What a later release makes of [`Note`].
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Lines(Vec<String>);

impl Record for Lines {
    const KIND: &str = Note::KIND;
    const VERSION: u32 = 2;
    const EXPORTED: bool = false;

    fn upgrade(version: u32, content: Value) -> Option<Self> {
        let text = content["text"].as_str().filter(|text| version == 1 && !text.is_empty())?;
        Some(Self(text.lines().map(str::to_owned).collect()))
    }
}

fn note(text: &str) -> Note {
    Note { text: text.to_owned(), ..Note::default() }
}

async fn put(core: &Core, key: &str, value: &impl Record) {
    let records = &core.identity.records;
    records.commit(vec![records.put(key, value).unwrap()]).await.unwrap();
}

async fn get<R: Record>(core: &Core, key: &str) -> Result<Option<R>, String> {
    core.identity.records.get(key).await.map(|stored| stored.value).map_err(|error| error.to_string())
}

#[tokio::test]
async fn sealed_content_is_unreadable_in_the_store_and_opens_only_under_its_own_key() {
    let core = Core::start().await;
    put(&core, "a", &note("a secret")).await;
    assert_eq!(get(&core, "a").await, Ok(Some(note("a secret"))));

    let row = core.store.record(Note::KIND, "a").await.unwrap().unwrap();
    assert!(row.sealed && !format!("{row:?}").contains("a secret"), "{row:?}");
    let moved = RecordChange::Put(Box::new(RecordRow { key: "b".to_owned(), ..row }), Expected::Nothing);
    core.store.commit_with(Vec::new(), vec![moved]).await.unwrap();
    assert!(get::<Note>(&core, "b").await.unwrap_err().contains("damaged"));
}

#[tokio::test]
async fn an_older_version_is_upgraded_and_a_newer_one_refused() {
    let core = Core::start().await;
    put(&core, "a", &note("one\ntwo")).await;
    put(&core, "empty", &note("")).await;
    let lines = Lines(vec!["one".to_owned(), "two".to_owned()]);
    assert_eq!(get(&core, "a").await.unwrap().as_ref(), Some(&lines));
    assert_eq!(get::<Lines>(&core, "empty").await.unwrap_err(), "a record of the kind test.note is damaged");

    put(&core, "a", &lines).await;
    assert!(get::<Note>(&core, "a").await.unwrap_err().contains("version 2, from a newer chatauth"));
    assert!(core.identity.records.list::<Note>("", None, 9).await.is_err());
    assert_eq!(get(&core, "a").await, Ok(Some(lines)));
}

#[tokio::test]
async fn an_expired_record_reads_as_absent_can_be_replaced_and_is_swept() {
    let core = Core::start().await;
    let records = &core.identity.records;
    let brief = Note { end: Some(core.identity.now().plus(Duration::from_secs(2))), ..note("brief") };
    put(&core, "a", &brief).await;
    put(&core, "b", &brief).await;
    core.clock.advance(Duration::from_secs(1));
    assert_eq!(get(&core, "a").await, Ok(Some(brief)));

    core.clock.advance(Duration::from_secs(1));
    let expired = records.get::<Note>("a").await.unwrap();
    assert_eq!(expired.value, None);
    records.commit(vec![records.replace(&expired, &note("again")).unwrap()]).await.unwrap();

    core.clock.advance(Duration::from_secs(1));
    core.identity.sweep().await.unwrap();
    let left = records.list::<Note>("", None, 9).await.unwrap();
    assert_eq!(left.into_iter().map(|stored| stored.value).collect::<Vec<_>>(), [Some(note("again"))]);
}

#[tokio::test]
async fn each_hands_over_every_page_once() {
    let core = Core::start().await;
    let records = &core.identity.records;
    let keys: Vec<String> = (0..=PAGE).map(|number| format!("a/{number:04}")).collect();
    let changes = keys.iter().map(String::as_str).chain(["a", "b"]).map(|key| records.put(key, &note("")).unwrap());
    records.commit(changes.collect()).await.unwrap();
    let mut seen = Vec::new();
    records.each("a/", |key, _: Note| seen.push(key)).await.unwrap();
    assert!(seen == keys, "{} keys", seen.len());
}

#[tokio::test]
async fn racing_plans_lose_no_change() {
    let core = Core::start().await;
    let records = &core.identity.records;
    let append = || async {
        let stored = records.get::<Note>("a").await?;
        let text = stored.value.clone().unwrap_or_default().text + "x";
        Ok::<_, Unavailable>((vec![records.replace(&stored, &note(&text))?], ()))
    };
    assert!(join_all((0..10).map(|_| records.commit_planned(append))).await.iter().all(Result::is_ok));
    assert_eq!(get(&core, "a").await, Ok(Some(note(&"x".repeat(10)))));
}

#[tokio::test]
async fn a_record_that_was_removed_and_made_again_counts_as_changed() {
    let core = Core::start().await;
    let records = &core.identity.records;
    put(&core, "a", &note("same")).await;
    let read = records.get::<Note>("a").await.unwrap();
    records.commit(vec![records.delete::<Note>("a").unwrap()]).await.unwrap();
    put(&core, "a", &note("same")).await;
    assert_eq!(records.commit(vec![records.remove(&read).unwrap()]).await, Err(StoreError::Stale));
}

#[tokio::test]
async fn what_a_store_or_an_import_could_not_take_is_refused() {
    let core = Core::start().await;
    let records = &core.identity.records;
    for key in ["a\0b", "a\nb", "\u{10ffff}", &"k".repeat(513)] {
        assert!(records.put(key, &note("")).is_err() && get::<Note>(&core, key).await.is_err(), "{key:?}");
    }
    let large = "x".repeat(120 << 10);
    assert!(records.put("a", &note(&large)).unwrap_err().to_string().contains("120 KiB"));
    assert!(records.put("a", &Lines(vec![large])).is_ok(), "it is not exported");
}

#[tokio::test]
async fn an_edit_saves_the_account_and_its_records_or_neither() {
    let core = Core::start().await;
    let (accounts, records) = (&core.identity.accounts, &core.identity.records);
    let alice = AccountKey::Id(core.add("alice", |_| {}).await.id);
    let absent = records.get::<Note>("a").await.unwrap();
    let rename = async |name: &str| {
        let edit = |account: &mut Account| {
            account.name = Some(name.to_owned());
            Ok(vec![records.replace(&absent, &note(name))?])
        };
        accounts.edit_with_records(SOURCE, "test.rename", &alice, edit).await
    };
    rename("first").await.unwrap();
    assert!(rename("second").await.is_err(), "the record has changed since it was read");
    assert_eq!(core.store.account(&alice).await.unwrap().unwrap().name.as_deref(), Some("first"));
    assert_eq!(get(&core, "a").await, Ok(Some(note("first"))));

    let records_only = |_: &mut Account| Ok(vec![records.delete::<Note>("a")?]);
    accounts.edit_with_records(SOURCE, "test.forget", &alice, records_only).await.unwrap();
    assert_eq!(get::<Note>(&core, "a").await, Ok(None));
}

#[tokio::test]
async fn a_watcher_sees_each_change_to_an_account_and_commits_with_it_or_not_at_all() {
    let core = Core::start().await;
    let (accounts, seen) = (&core.identity.accounts, Arc::new(Mutex::new(Vec::new())));
    let log = Arc::clone(&seen);
    core.identity.records.watch_accounts(move |records, before, after| {
        log.lock().push([before, after].map(|account| account.map(|account| account.deactivated)));
        match after.or(before).unwrap() {
            account if account.deactivated && account.login.as_str() == "bob" => Err(Unavailable::new("not bob")),
            account => {
                Ok(vec![records.put(account.login.as_str(), &note(if after.is_some() { "here" } else { "gone" }))?])
            }
        }
    });

    let alice = AccountKey::Id(core.add("alice", |_| {}).await.id);
    assert_eq!(get(&core, "alice").await, Ok(Some(note("here"))));
    let closed = accounts.deactivate(SOURCE, &alice).await.unwrap();
    accounts.delete(SOURCE, &alice).await.unwrap();
    assert_eq!(get(&core, "alice").await, Ok(Some(note("gone"))));
    let again = core.identity.records.db.commit(vec![Change::DeleteAccount(closed.id, closed.revision)]).await;
    assert_eq!(again, Err(StoreError::Stale));
    assert_eq!(*seen.lock(), [[None, Some(false)], [Some(false), Some(true)], [Some(true), None]]);

    let bob = AccountKey::Id(core.add("bob", |_| {}).await.id);
    assert!(accounts.deactivate(SOURCE, &bob).await.is_err());
    assert!(!core.store.account(&bob).await.unwrap().unwrap().deactivated);
}

#[tokio::test]
async fn a_sealed_record_opens_after_an_import_under_another_key_if_its_owner_is_there() {
    let (old, new) = (Core::start().await, Core::start().await);
    let owned = Note { owner: Some(old.add("alice", |_| {}).await.id), ..note("a secret") };
    put(&old, "a", &owned).await;
    put(&old, "b", &Lines(Vec::new())).await;
    let (mut export, mut file) = (old.identity.transfer.export(SOURCE).await.unwrap(), Vec::new());
    while let Some(lines) = export.next().await.unwrap() {
        file.extend(lines);
    }
    let lines: Vec<&str> = str::from_utf8(&file).unwrap().lines().collect();
    let [_header, account, record, _end] = lines[..] else { panic!("{lines:#?}") };
    let account = ImportItem::from(crate::transfer::Item::Record(serde_json::from_str(account).unwrap()));
    let record = || ImportItem::FeatureRecord(serde_json::from_str::<RecordLine>(record).unwrap().record);

    let transfer = &new.identity.transfer;
    assert!(matches!(transfer.import(SOURCE, vec![record()], Pass::Apply).await.unwrap()[..], [Verdict::Bad(_)]));
    assert_eq!(transfer.import(SOURCE, vec![account, record()], Pass::Apply).await.unwrap(), vec![Verdict::New; 2]);
    assert_eq!(get(&new, "a").await, Ok(Some(owned)));
    assert!(!new.store.record(Note::KIND, "a").await.unwrap().unwrap().content.contains("a secret"));
}
