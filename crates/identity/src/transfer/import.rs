//! One batch of an import. It only ever adds: what the store holds is never changed.

use std::future::ready;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};

use super::{FeatureRecord, ImportItem, Item, Transfer};
use crate::audit::{Event, Source};
use crate::directory::Lookup;
use crate::model::{Account, AccountKey, Consumer, ConsumerKey, Credential};
use crate::passwords::Password;
use crate::store::{Change, Expected, RecordChange, RecordRow, Row, StoreError};
use crate::{AccountError, Unavailable};

/// Half of a directory's default pool, which leaves logins the rest.
const LOOKUPS_AT_ONCE: usize = 8;
/// After this long at looking up, or at hashing, a batch starts on no further item.
const SLICE: Duration = Duration::from_secs(1);
/// By then a batch stops waiting for hashes, which leaves its request time for the commit.
const HASHES_WITHIN: Duration = Duration::from_millis(6500);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    Check,
    Apply,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    New,
    /// The store has it already, perhaps changed since.
    Present,
    Bad(String),
}

/// A verdict, and for a new item what it adds, with any password that is still to be hashed.
struct Judged {
    verdict: Verdict,
    addition: Option<(Addition, Option<Password>)>,
}

impl Judged {
    fn new(verdict: Verdict, addition: Addition, password: Option<Password>) -> Self {
        Self { addition: (verdict == Verdict::New).then_some((addition, password)), verdict }
    }

    fn bad(complaint: String) -> Self {
        Self { verdict: Verdict::Bad(complaint), addition: None }
    }
}

enum Addition {
    Row(Row),
    Record(Box<RecordRow>),
}

impl Transfer {
    /// Takes as many of the first `items` as there is time for, which may be none, and returns a verdict for
    /// each of those; the rest must be sent again. `Apply` adds the new ones in one commit, unless one is bad.
    pub async fn import(
        &self,
        source: &Source,
        items: Vec<impl Into<ImportItem>>,
        pass: Pass,
    ) -> Result<Vec<Verdict>, AccountError> {
        let items: Vec<ImportItem> = items.into_iter().map(Into::into).collect();
        if items.iter().any(|item| item.newcomer().is_some() || matches!(item, ImportItem::Passwordless(_))) {
            self.admission.check_local_accounts()?;
        }
        let started = Instant::now();
        let mut judged: Vec<Judged> = stream::iter(items)
            .take_while(|_| ready(started.elapsed() < SLICE))
            .map(|item| self.judge(item))
            .buffered(LOOKUPS_AT_ONCE)
            .try_collect()
            .await?;
        if pass == Pass::Apply {
            self.refuse_orphans(&mut judged).await?;
        }
        if pass == Pass::Check || judged.iter().any(|judged| matches!(judged.verdict, Verdict::Bad(_))) {
            return Ok(judged.into_iter().map(|judged| judged.verdict).collect());
        }
        let (verdicts, rows) = self.hash_some(judged, started + HASHES_WITHIN).await;
        let (Some(first), Some(last)) = (rows.first(), rows.last()) else { return Ok(verdicts) };
        let who = format!("{} records, from {} to {}", rows.len(), label(first), label(last));
        let event = Event::begin(source, "store.import", &who);
        let committed = self.add(rows).await;
        // Someone took a name since the look-up. The next try tells which.
        let is_raced = matches!(committed, Err(StoreError::Taken(_) | StoreError::Stale));
        match event.finish(committed.map_err(AccountError::from)) {
            Err(_) if is_raced => Ok(Vec::new()),
            outcome => outcome.map(|()| verdicts),
        }
    }

    async fn add(&self, additions: Vec<Addition>) -> Result<(), StoreError> {
        let (mut changes, mut records) = (Vec::new(), Vec::new());
        for addition in additions {
            match addition {
                Addition::Row(Row::Account(account)) => changes.push(Change::PutAccount(account)),
                Addition::Row(Row::Consumer(consumer)) => changes.push(Change::PutConsumer(consumer)),
                Addition::Row(Row::Token(token)) => changes.push(Change::PutToken(token)),
                Addition::Record(record) => records.push(RecordChange::Put(record, Expected::Nothing)),
            }
        }
        self.db.commit_with(changes, records).await
    }

    /// The ledger has seen each record's owner in the file, but that account may have been deleted since its batch.
    async fn refuse_orphans(&self, judged: &mut [Judged]) -> Result<(), Unavailable> {
        let mut present = Vec::new();
        for judged in judged {
            match &judged.addition {
                Some((Addition::Row(Row::Account(account)), _)) => present.push(account.id),
                Some((Addition::Record(record), _)) => {
                    let Some(owner) = record.owner.filter(|owner| !present.contains(owner)) else { continue };
                    match self.db.account(&AccountKey::Id(owner)).await? {
                        Some(_) => present.push(owner),
                        None => *judged = Judged::bad("the record's owner is not in the store".to_owned()),
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// With one hash in the queue for each thread, a login waits for one at most. A hash that logins
    /// have crowded out only ends the batch early.
    async fn hash_some(&self, judged: Vec<Judged>, deadline: Instant) -> (Vec<Verdict>, Vec<Addition>) {
        let started = Instant::now();
        let hash = async |Judged { verdict, addition }| {
            let Some((mut row, password)) = addition else { return Ok::<_, Unavailable>((verdict, None)) };
            if let (Addition::Row(Row::Account(account)), Some(password)) = (&mut row, password) {
                account.credential = Credential::Password(self.passwords.hash(&password).await?);
            }
            Ok((verdict, Some(row)))
        };
        let waiting = stream::iter(judged).take_while(|_| ready(started.elapsed() < SLICE));
        let mut hashed = pin!(waiting.map(hash).buffered(self.passwords.threads()));
        let (mut verdicts, mut rows) = (Vec::new(), Vec::new());
        while let Ok(Some(Ok((verdict, row)))) = timeout_at(deadline, hashed.next()).await {
            verdicts.push(verdict);
            rows.extend(row);
        }
        (verdicts, rows)
    }

    async fn judge(&self, item: ImportItem) -> Result<Judged, Unavailable> {
        let suspended = matches!(item, ImportItem::SuspendedNewcomer(_));
        let (verdict, row, password) = match item {
            ImportItem::FeatureRecord(record) => return self.judge_record(*record).await,
            ImportItem::Item(Item::Newcomer(newcomer)) | ImportItem::SuspendedNewcomer(newcomer) => {
                match self.account_for(*newcomer) {
                    Ok((account, password)) => {
                        let account = Account { suspended, ..account };
                        (self.judge_newcomer(&account, true).await?, Row::Account(Box::new(account)), password)
                    }
                    Err(complaint) => return Ok(Judged::bad(complaint)),
                }
            }
            ImportItem::Passwordless(person) => match person.account(self.db.now()) {
                Ok(account) => (self.judge_newcomer(&account, false).await?, Row::Account(Box::new(account)), None),
                Err(complaint) => return Ok(Judged::bad(complaint)),
            },
            ImportItem::Item(Item::Record(record)) => {
                if let Err(complaint) = self.check_record(&record) {
                    return Ok(Judged::bad(complaint));
                }
                let row = record.sealed(&self.keys)?;
                let verdict = match &row {
                    Row::Account(account) => self.judge_account(account).await?,
                    Row::Consumer(consumer) => self.judge_consumer(consumer).await?,
                    Row::Token(token) => self.db.token(&token.digest).await?.map_or(Verdict::New, |_| Verdict::Present),
                };
                (verdict, row, None)
            }
        };
        Ok(Judged::new(verdict, Addition::Row(row), password))
    }

    async fn judge_record(&self, record: FeatureRecord) -> Result<Judged, Unavailable> {
        let row = match record.sealed(&self.keys) {
            Ok(row) => row,
            Err(complaint) => return Ok(Judged::bad(complaint)),
        };
        let verdict = match self.db.record(&row.kind, &row.key).await? {
            None => Verdict::New,
            Some(stored) if stored.owner == row.owner => Verdict::Present,
            Some(_) => Verdict::Bad("the store has a record of this kind and key with another owner".to_owned()),
        };
        Ok(Judged::new(verdict, Addition::Record(Box::new(row)), None))
    }

    async fn judge_account(&self, account: &Account) -> Result<Verdict, Unavailable> {
        let keys = [vec![AccountKey::Id(account.id)], account.keys()].concat();
        self.judge_by_keys(account, &keys, |stored| stored.id == account.id).await
    }

    /// A password says nothing here, because its owner may have changed it since an earlier run.
    async fn judge_newcomer(&self, account: &Account, has_password: bool) -> Result<Verdict, Unavailable> {
        let is_same = |stored: &Account| {
            if account.uid.is_some() {
                return stored.uid == account.uid;
            }
            let signed_up = stored.addresses.iter().any(|address| address.verified_at == stored.created_at);
            let is_invited = !has_password && stored.credential == Credential::None && stored.subjects.is_empty();
            let is_operators = stored.validated && !signed_up && (stored.password_hash().is_some() || is_invited);
            is_operators && (&stored.name, &stored.email) == (&account.name, &account.email)
        };
        self.judge_by_keys(account, &account.keys(), is_same).await
    }

    async fn judge_by_keys(
        &self,
        account: &Account,
        keys: &[AccountKey],
        is_same: impl Fn(&Account) -> bool,
    ) -> Result<Verdict, Unavailable> {
        let holders = try_join_all(keys.iter().map(|key| self.db.account(key))).await?;
        if holders.iter().flatten().any(is_same) {
            return Ok(Verdict::Present);
        }
        if let Some((key, holder)) = keys.iter().zip(holders).find_map(|(key, holder)| Some((key, holder?))) {
            let (index, login) = (key.index(), holder.login);
            return Ok(Verdict::Bad(format!("the {index} belongs to another account, the stored {login}")));
        }
        // Only a local account that could log in competes with a directory for its name.
        if account.entry_ref().is_some() || account.displaced || !self.admission.has_local_accounts() {
            return Ok(Verdict::New);
        }
        match self.admission.directories().look_up(account.login.as_str(), |_| true).await {
            Ok(Lookup { found: None, outage }) => outage.map_or(Ok(Verdict::New), Err),
            Ok(_) | Err(_) => Ok(Verdict::Bad("a directory holds this login".to_owned())),
        }
    }

    async fn judge_consumer(&self, consumer: &Consumer) -> Result<Verdict, Unavailable> {
        let (by_name, by_key) = tokio::try_join!(
            self.db.consumer(ConsumerKey::Name(&consumer.name)),
            self.db.consumer(ConsumerKey::Key(&consumer.key)),
        )?;
        Ok(match (by_name, by_key) {
            (None, None) => Verdict::New,
            (Some(stored), _) if stored.key == consumer.key => Verdict::Present,
            (Some(stored), _) | (None, Some(stored)) => Verdict::Bad(format!(
                "the name or key belongs to another consumer, the stored {}",
                stored.name.as_str()
            )),
        })
    }
}

fn label(addition: &Addition) -> String {
    match addition {
        Addition::Row(Row::Account(account)) => format!("account {}", account.login),
        Addition::Row(Row::Consumer(consumer)) => format!("consumer {}", consumer.name.as_str()),
        Addition::Row(Row::Token(token)) => format!("a token of {}", token.holder()),
        Addition::Record(record) => format!("a record of the kind {}", record.kind),
    }
}
