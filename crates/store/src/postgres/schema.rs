//! Brings a database up to this version's tables.

use chatauth_model::StartError;
use deadpool_postgres::Object;
use tokio_postgres::Error;

/// Never edit one that was released: add the next.
const MIGRATIONS: [&str; 2] = [include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];

/// The lock makes replicas that start together take turns. Its number is "chatauth" in ASCII.
const BEGIN: &str = "
    SET LOCAL statement_timeout = 0;
    SET LOCAL client_min_messages = warning;
    SELECT pg_advisory_xact_lock(7163082360180208744)";
const HISTORY: &str =
    "CREATE TABLE chatauth_migrations (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())";

/// Runs the missing migrations in one transaction, and ties the database to `fingerprint` if one is given.
pub async fn prepare(connection: &mut Object, fingerprint: Option<&str>) -> Result<Result<(), StartError>, Error> {
    let transaction =
        connection.build_transaction().isolation_level(tokio_postgres::IsolationLevel::ReadCommitted).start().await?;
    transaction.batch_execute(BEGIN).await?;
    let encoding: String = transaction.query_one("SHOW server_encoding", &[]).await?.try_get(0)?;
    if !matches!(encoding.as_str(), "UTF8" | "SQL_ASCII") {
        let complaint =
            format!("store.url: a database in {encoding} cannot hold every login; create it with ENCODING 'UTF8'");
        return Ok(Err(StartError::Settings(complaint)));
    }
    // Not `IF NOT EXISTS`, which a user who may only read and write rows could not run. Nor
    // `to_regclass`, whose cache may predate the wait for the lock.
    let listed = "SELECT 1 FROM pg_tables WHERE tablename = 'chatauth_migrations' AND schemaname = current_schema()";
    if transaction.query_opt(listed, &[]).await?.is_none() {
        transaction.batch_execute(HISTORY).await?;
    }
    let found: i32 =
        transaction.query_one("SELECT coalesce(max(version), 0) FROM chatauth_migrations", &[]).await?.try_get(0)?;
    let Some(missing) = usize::try_from(found).ok().and_then(|found| MIGRATIONS.get(found..)) else {
        return Ok(Err(StartError::Settings(format!(
            "the database has schema {found}, from a newer chatauth; this one knows schema {}. Nothing was changed: run the newer version",
            MIGRATIONS.len()
        ))));
    };
    for (version, migration) in (found + 1..).zip(missing) {
        transaction.batch_execute(migration).await?;
        transaction.execute("INSERT INTO chatauth_migrations (version) VALUES ($1)", &[&version]).await?;
    }
    if let Some(ours) = fingerprint {
        transaction.execute(super::changes::CLAIM_KEY, &[&ours]).await?;
        if transaction.query_opt("SELECT 1 FROM secret_key WHERE fingerprint = $1", &[&ours]).await?.is_none() {
            return Ok(Err(StartError::WrongKey));
        }
    }
    transaction.commit().await.map(Ok)
}
