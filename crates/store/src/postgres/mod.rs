//! The PostgreSQL store, which any number of replicas can share.

mod changes;
mod pool;
mod rows;
mod schema;
#[cfg(test)]
pub(super) mod scratch;
mod search;
mod snapshot;
mod url;

use std::path::Path;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use tokio::sync::OnceCell;
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

pub use url::DatabaseUrl;

use chatauth_model::keys::Digest;
use chatauth_model::time::Timestamp;
use chatauth_model::{
    Account, AccountId, AccountKey, Consumer, ConsumerKey, ConsumerName, Holder, SearchText, StartError, Token,
    Unavailable,
};

use super::{Change, Counter, Found, RecordChange, RecordRow, Snapshot, Store, StoreError, Ticket, Window};
use pool::{Checkout, Pool, Trouble};
use rows::{select_accounts, select_consumers, select_records, select_tokens};

/// Each includes the wait for a connection, and leaves a request time to report the outage.
const QUERY_DEADLINE: Duration = Duration::from_secs(3);
const COMMIT_DEADLINE: Duration = Duration::from_secs(6);
const MIGRATION_DEADLINE: Duration = Duration::from_mins(10);

type Values<'a> = &'a [&'a (dyn ToSql + Sync)];
type Reader<T> = fn(&Row) -> Result<T, Unavailable>;

pub struct PostgresStore {
    pool: Pool,
    fingerprint: OnceLock<String>,
    /// Set once the tables are known to be this version's and this key's.
    prepared: OnceCell<()>,
}

enum Unprepared {
    Trouble(Trouble),
    Refused(StartError),
}

impl PostgresStore {
    /// Makes no connection yet. Call it on a runtime that outlives all requests.
    pub fn new(url: &DatabaseUrl, ca_file: Option<&Path>, pool_size: usize) -> Result<Self, StartError> {
        let pool = Pool::new(url, ca_file, pool_size)
            .map_err(|cause| StartError::Settings(format!("store.ca_file: {cause}")))?;
        Ok(Self { pool, fingerprint: OnceLock::new(), prepared: OnceCell::new() })
    }

    async fn prepare(&self) -> Result<(), Unprepared> {
        let prepare = || async {
            let mut connection =
                self.pool.within(QUERY_DEADLINE, self.pool.take()).await.map_err(Unprepared::Trouble)?;
            let migrate = async {
                schema::prepare(&mut connection, self.fingerprint.get().map(String::as_str))
                    .await
                    .map_err(Trouble::Driver)
            };
            self.pool
                .within(MIGRATION_DEADLINE, migrate)
                .await
                .map_err(Unprepared::Trouble)?
                .map_err(Unprepared::Refused)?;
            connection.settle();
            Ok(())
        };
        self.prepared.get_or_try_init(prepare).await.copied()
    }

    /// Runs `work` on a connection. The future is made by the caller, who keeps what it borrows.
    async fn with<T, F>(&self, limit: Duration, work: impl FnOnce(Checkout) -> F) -> Result<T, Unavailable>
    where
        F: Future<Output = Result<T, Trouble>>,
    {
        if !self.prepared.initialized() {
            Box::pin(self.prepare()).await.map_err(|unprepared| match unprepared {
                Unprepared::Trouble(trouble) => trouble.into(),
                Unprepared::Refused(refusal) => Unavailable::new(refusal),
            })?;
        }
        Ok(self.pool.within(limit, async { work(self.pool.take().await?).await }).await?)
    }

    async fn all<T>(&self, sql: &str, values: Values<'_>, read: Reader<T>) -> Result<Vec<T>, Unavailable> {
        let query = |connection: Checkout| async move {
            let statement = connection.prepare_cached(sql).await.map_err(Trouble::Driver)?;
            let rows = connection.query(&statement, values).await.map_err(Trouble::Driver)?;
            connection.settle();
            Ok(rows)
        };
        self.with(QUERY_DEADLINE, query).await?.iter().map(read).collect()
    }

    async fn one<T>(&self, sql: &str, values: Values<'_>, read: Reader<T>) -> Result<Option<T>, Unavailable> {
        Ok(self.all(sql, values, read).await?.pop())
    }

    async fn sweep_table(
        &self,
        table: &'static str,
        key: &'static str,
        before: Timestamp,
        limit: usize,
    ) -> Result<usize, Unavailable> {
        // A row that a commit has locked is left for the next sweep.
        let expired = format!("SELECT {key} FROM {table} WHERE expires_at < $1 LIMIT $2 FOR UPDATE SKIP LOCKED");
        let sql = format!("DELETE FROM {table} WHERE ({key}) IN ({expired}) RETURNING 1");
        Ok(self.all(&sql, &[&SystemTime::from(before), &bigint(limit)], |_| Ok(())).await?.len())
    }
}

fn bigint(limit: usize) -> i64 {
    limit.try_into().unwrap_or(i64::MAX)
}

#[async_trait]
impl Store for PostgresStore {
    fn is_shared(&self) -> bool {
        true
    }

    async fn account(&self, key: &AccountKey) -> Result<Option<Account>, Unavailable> {
        match key {
            AccountKey::Id(id) => self.one(select_accounts!("WHERE id = $1"), &[&id.0], rows::account).await,
            AccountKey::Login(login) => {
                self.one(select_accounts!("WHERE login = $1 AND NOT displaced"), &[&login.as_str()], rows::account)
                    .await
            }
            AccountKey::Uid(uid) => {
                self.one(select_accounts!("WHERE uid = $1"), &[&uid.to_string()], rows::account).await
            }
            AccountKey::Address(address) => {
                let sql =
                    select_accounts!("WHERE id = (SELECT account_id FROM addresses WHERE medium = $1 AND value = $2)");
                self.one(sql, &[&address.medium().as_str(), &address.value()], rows::account).await
            }
            AccountKey::Subject(subject) => {
                let sql = select_accounts!(
                    "WHERE id = (SELECT account_id FROM oidc_subjects WHERE issuer = $1 AND subject = $2)"
                );
                self.one(sql, &[&subject.issuer, &subject.subject], rows::account).await
            }
            AccountKey::Entry(entry) => {
                self.one(select_accounts!("WHERE entry_id = $1"), &[&entry.as_str()], rows::account).await
            }
        }
    }

    async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable> {
        match after {
            Some(id) => {
                self.all(
                    select_accounts!("WHERE id > $1 ORDER BY id LIMIT $2"),
                    &[&id.0, &bigint(limit)],
                    rows::account,
                )
                .await
            }
            None => self.all(select_accounts!("ORDER BY id LIMIT $1"), &[&bigint(limit)], rows::account).await,
        }
    }

    async fn search(&self, text: &SearchText, after: Option<AccountId>, limit: usize) -> Result<Found, Unavailable> {
        self.search_stretch(text, after, limit).await
    }

    async fn token(&self, digest: &Digest) -> Result<Option<Token>, Unavailable> {
        self.one(select_tokens!("WHERE digest = $1"), &[&digest.0], rows::token).await
    }

    async fn tokens(&self, holder: &Holder, limit: usize) -> Result<Vec<Token>, Unavailable> {
        self.all(select_tokens!("WHERE holder = $1 LIMIT $2"), &[&holder.to_string(), &bigint(limit)], rows::token)
            .await
    }

    async fn ticket(&self, digest: &Digest) -> Result<Option<Ticket>, Unavailable> {
        self.one(
            "SELECT digest, revision, content, expires_at FROM tickets WHERE digest = $1",
            &[&digest.0],
            rows::ticket,
        )
        .await
    }

    async fn consumer(&self, key: ConsumerKey<'_>) -> Result<Option<Consumer>, Unavailable> {
        match key {
            ConsumerKey::Name(name) => {
                self.one(select_consumers!("WHERE name = $1"), &[&name.as_str()], rows::consumer).await
            }
            ConsumerKey::Key(key) => self.one(select_consumers!("WHERE key = $1"), &[&key], rows::consumer).await,
        }
    }

    async fn consumers(&self, after: Option<&ConsumerName>, limit: usize) -> Result<Vec<Consumer>, Unavailable> {
        let after = after.map_or("", ConsumerName::as_str);
        self.all(select_consumers!("WHERE name > $1 ORDER BY name LIMIT $2"), &[&after, &bigint(limit)], rows::consumer)
            .await
    }

    async fn counters(&self, keys: &[Digest], now: Timestamp) -> Result<Vec<Option<Counter>>, Unavailable> {
        let sql = "SELECT key, count, last_at, expires_at FROM counters WHERE key = ANY($1) AND expires_at > $2";
        let wanted: Vec<&[u8]> = keys.iter().map(|key| &key.0[..]).collect();
        let found = self.all(sql, &[&wanted, &SystemTime::from(now)], rows::counter).await?;
        Ok(keys.iter().map(|key| found.iter().find(|(other, _)| other == key).map(|(_, counter)| *counter)).collect())
    }

    async fn count(&self, key: Digest, now: Timestamp, window: Window) -> Result<Counter, Unavailable> {
        let sql = "INSERT INTO counters AS old (key, count, last_at, expires_at) VALUES ($1, 1, $2, $3)
                   ON CONFLICT (key) DO UPDATE SET
                       count = CASE WHEN old.expires_at > $2 THEN old.count + 1 ELSE 1 END,
                       last_at = $2,
                       expires_at = CASE WHEN old.expires_at > $2 AND $4 THEN old.expires_at ELSE $3 END
                   RETURNING key, count, last_at, expires_at";
        let (Window::FromFirst(span) | Window::FromLast(span)) = window;
        let [now, end] = [now, now.plus(span)].map(SystemTime::from);
        let counted =
            self.one(sql, &[&key.0, &now, &end, &matches!(window, Window::FromFirst(_))], rows::counter).await?;
        counted.map(|(_, counter)| counter).ok_or_else(|| Unavailable::new("PostgreSQL returned no counter"))
    }

    async fn forget(&self, key: &Digest) -> Result<(), Unavailable> {
        self.one("DELETE FROM counters WHERE key = $1", &[&key.0], |_| Ok(())).await.map(drop)
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, Unavailable> {
        Ok(Box::new(self.with(QUERY_DEADLINE, snapshot::PostgresSnapshot::begin).await?))
    }

    async fn key_fingerprint(&self) -> Result<Option<String>, Unavailable> {
        self.one("SELECT fingerprint FROM secret_key", &[], |row| Ok(row.try_get(0)?)).await
    }

    /// A database that is merely away does not stop the start: its first use then makes the checks.
    async fn tie_to_key(&self, fingerprint: &str) -> Result<(), StartError> {
        if self.fingerprint.get_or_init(|| fingerprint.to_owned()) != fingerprint {
            return Err(StartError::WrongKey);
        }
        match self.prepare().await {
            Ok(()) => Ok(()),
            Err(Unprepared::Refused(refusal)) => Err(refusal),
            Err(Unprepared::Trouble(trouble)) if trouble.is_absence() => {
                tracing::warn!(
                    cause = Unavailable::from(trouble).to_string(),
                    "the database is away; if it should not be, check store.url"
                );
                Ok(())
            }
            Err(Unprepared::Trouble(trouble)) => Err(StartError::Settings(format!(
                "{}; check store.url and its user's rights. TLS trusts store.ca_file, and sslmode=disable turns it off",
                Unavailable::from(trouble)
            ))),
        }
    }

    async fn commit(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        self.commit_with(changes, Vec::new()).await
    }

    async fn commit_with(&self, changes: Vec<Change>, records: Vec<RecordChange>) -> Result<(), StoreError> {
        let records = records.into_iter().map(changes::record_step);
        let steps: Vec<_> = changes.into_iter().flat_map(changes::steps).chain(records).collect();
        let commit = |mut connection: Checkout| async move {
            let outcome = changes::commit(&mut connection, &steps).await.map_err(Trouble::Driver)?;
            connection.settle();
            Ok(outcome)
        };
        self.with(COMMIT_DEADLINE, commit).await?
    }

    async fn sweep(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        let mut most = self.sweep_tickets(before, limit).await?;
        for (table, key) in [("tokens", "digest"), ("counters", "key")] {
            most = most.max(self.sweep_table(table, key, before, limit).await?);
        }
        Ok(most)
    }

    async fn sweep_tickets(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        self.sweep_table("tickets", "digest", before, limit).await
    }

    async fn record(&self, kind: &str, key: &str) -> Result<Option<RecordRow>, Unavailable> {
        self.one(select_records!("WHERE kind = $1 AND key = $2"), &[&kind, &key], rows::record).await
    }

    async fn records(
        &self,
        kind: &str,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<RecordRow>, Unavailable> {
        let sql = select_records!(
            "WHERE kind = $1 AND key >= $2 AND key < $3 AND key IS DISTINCT FROM $4 ORDER BY key LIMIT $5"
        );
        let (first, end) = (after.unwrap_or_default().max(prefix), format!("{prefix}{}", char::MAX));
        self.all(sql, &[&kind, &first, &end, &after, &bigint(limit)], rows::record).await
    }

    async fn sweep_records(&self, before: Timestamp, limit: usize) -> Result<usize, Unavailable> {
        self.sweep_table("records", "kind, key", before, limit).await
    }

    async fn hold_lease(&self, name: &str, holder: &str, span: Duration) -> Result<bool, Unavailable> {
        let sql = "INSERT INTO leases AS old (name, holder, ends_at) VALUES ($1, $2, now() + make_interval(secs => $3))
                   ON CONFLICT (name) DO UPDATE SET (holder, ends_at) = (excluded.holder, excluded.ends_at)
                   WHERE old.holder = $2 OR old.ends_at <= now() RETURNING 1";
        Ok(self.one(sql, &[&name, &holder, &span.as_secs_f64()], |_| Ok(())).await?.is_some())
    }

    async fn check(&self) -> Result<(), Unavailable> {
        // Touches nothing, but fails where a write would.
        self.one("UPDATE secret_key SET fingerprint = fingerprint WHERE false", &[], |_| Ok(())).await.map(drop)
    }
}
