//! Turns changes into statements, and runs them as one transaction.

use std::time::SystemTime;

use chatauth_model::{Account, Consumer, Subject, Token, VerifiedAddress};
use deadpool_postgres::{GenericClient, Object};
use futures_util::future::join_all;
use tokio_postgres::Error;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{Json, ToSql};

use crate::{Change, Expected, Index, RecordChange, RecordRow, StoreError, Ticket};

pub const CLAIM_KEY: &str = "INSERT INTO secret_key (fingerprint) VALUES ($1) ON CONFLICT DO NOTHING";

/// The two statements that save a row with a revision. `$1` is its key, and `$2` the revision that was read.
macro_rules! save {
    ($table:literal, $key:literal, $columns:literal, $values:literal) => {
        [
            concat!(
                "INSERT INTO ",
                $table,
                " (",
                $key,
                ", revision, ",
                $columns,
                ") VALUES ($1, $2::bigint + 1, ",
                $values,
                ")"
            ),
            concat!(
                "UPDATE ",
                $table,
                " SET (revision, ",
                $columns,
                ") = ($2::bigint + 1, ",
                $values,
                ") WHERE ",
                $key,
                " = $1 AND revision = $2"
            ),
        ]
    };
}

macro_rules! values {
    ($($value:expr),* $(,)?) => { vec![$(Box::new($value) as Box<dyn ToSql + Send + Sync>),*] };
}

pub struct Step {
    sql: &'static str,
    values: Vec<Box<dyn ToSql + Send + Sync>>,
    /// Touching no row means that the record changed after it was read.
    must_touch: bool,
}

impl Step {
    fn exact(sql: &'static str, values: Vec<Box<dyn ToSql + Send + Sync>>) -> Self {
        Self { sql, values, must_touch: true }
    }

    fn any(sql: &'static str, values: Vec<Box<dyn ToSql + Send + Sync>>) -> Self {
        Self { sql, values, must_touch: false }
    }
}

pub fn steps(change: Change) -> Vec<Step> {
    vec![match change {
        Change::PutAccount(account) => return put_account(*account),
        Change::DeleteAccount(id, revision) => {
            Step::exact("DELETE FROM accounts WHERE id = $1 AND revision = $2", values![id.0, revision.cast_signed()])
        }
        Change::PutConsumer(consumer) => put_consumer(*consumer),
        Change::DeleteConsumer(name, revision) => Step::exact(
            "DELETE FROM consumers WHERE name = $1 AND revision = $2",
            values![name.as_str().to_owned(), revision.cast_signed()],
        ),
        Change::PutToken(token) => Step::any(
            "INSERT INTO tokens (digest, sha256, holder, opens, expires_at) VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (digest) DO UPDATE SET (sha256, holder, opens, expires_at) = ($2, $3, $4, $5)",
            token_values(*token),
        ),
        Change::UpdateToken(token) => Step::exact(
            "UPDATE tokens SET (sha256, holder, opens, expires_at) = ($2, $3, $4, $5) WHERE digest = $1",
            token_values(*token),
        ),
        Change::DeleteToken(digest) => Step::any("DELETE FROM tokens WHERE digest = $1", values![digest.0]),
        Change::PutTicket(ticket) => put_ticket(ticket),
        Change::DeleteTicket(digest, revision) => Step::exact(
            "DELETE FROM tickets WHERE digest = $1 AND revision = $2",
            values![digest.0, revision.cast_signed()],
        ),
        Change::RevokeTokens(holder) => Step::any("DELETE FROM tokens WHERE holder = $1", values![holder.to_string()]),
        Change::ClaimKey(fingerprint) => Step::exact(CLAIM_KEY, values![fingerprint]),
    }]
}

pub fn record_step(change: RecordChange) -> Step {
    match change {
        RecordChange::Put(row, expected) => put_record(*row, expected),
        RecordChange::Delete { kind, key, revision: None } => {
            Step::any("DELETE FROM records WHERE kind = $1 AND key = $2", values![kind, key])
        }
        RecordChange::Delete { kind, key, revision: Some(revision) } => Step::exact(
            "DELETE FROM records WHERE kind = $1 AND key = $2 AND revision = $3",
            values![kind, key, revision.cast_signed()],
        ),
    }
}

fn put_record(row: RecordRow, expected: Expected) -> Step {
    macro_rules! insert {
        ($on_conflict:literal) => {
            concat!(
                "INSERT INTO records (kind, key, revision, version, content, sealed, exported, owner, expires_at)
                 VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (kind, key) DO ",
                $on_conflict
            )
        };
    }
    let RecordRow { kind, key, revision, version, content, sealed, exported, owner, expires_at } = row;
    let (revision, version, owner) = (revision.cast_signed(), version.cast_signed(), owner.map(|owner| owner.0));
    let mut values =
        values![kind, key, revision, version, content, sealed, exported, owner, expires_at.map(SystemTime::from)];
    let sql = match expected {
        Expected::Anything => insert!(
            "UPDATE SET (revision, version, content, sealed, exported, owner, expires_at) = ($3, $4, $5, $6, $7, $8, $9)"
        ),
        Expected::Nothing => insert!("NOTHING"),
        Expected::Revision(read) => {
            values.push(Box::new(read.cast_signed()));
            "UPDATE records SET (revision, version, content, sealed, exported, owner, expires_at) = ($3, $4, $5, $6, $7, $8, $9)
             WHERE kind = $1 AND key = $2 AND revision = $10"
        }
    };
    Step::exact(sql, values)
}

fn put_account(account: Account) -> Vec<Step> {
    const SAVE: [&str; 2] = save!(
        "accounts",
        "id",
        "login, displaced, password_hash, directory, entry_id, dn, uid, totp_seed, totp_last_step, totp_link_until,
         level, validated, suspended, name, email, tags, created_at, expires_at, deactivated, owner, bots",
        "$3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22, $23"
    );
    let (link, hash) = (account.entry_ref().cloned(), account.password_hash().map(|hash| hash.as_str().to_owned()));
    let Account {
        id,
        revision,
        login,
        displaced,
        credential: _,
        uid,
        totp,
        level,
        validated,
        suspended,
        name,
        email,
        tags,
        created_at,
        expires_at,
        deactivated,
        addresses,
        subjects,
        owner,
        bots,
    } = account;
    let values = values![
        id.0,
        revision.cast_signed(),
        login.to_string(),
        displaced,
        hash,
        link.as_ref().map(|link| link.directory.clone()),
        link.as_ref().map(|link| link.entry.as_str().to_owned()),
        link.map(|link| link.dn),
        uid.map(|uid| uid.to_string()),
        totp.as_ref().map(|totp| totp.seed.0.clone()),
        totp.as_ref().map(|totp| totp.last_step.cast_signed()),
        totp.and_then(|totp| totp.link_until).map(SystemTime::from),
        level.as_str(),
        validated,
        suspended,
        name,
        email,
        tags.iter().map(|tag| tag.as_ref().to_owned()).collect::<Vec<_>>(),
        SystemTime::from(created_at),
        expires_at.map(SystemTime::from),
        deactivated,
        owner.map(|owner| owner.0),
        bots.iter().map(|bot| bot.0).collect::<Vec<_>>(),
    ];
    let mut steps = vec![Step::exact(SAVE[usize::from(revision > 0)], values)];
    if revision > 0 {
        let clear = "WITH cleared AS (DELETE FROM addresses WHERE account_id = $1) DELETE FROM oidc_subjects WHERE account_id = $1";
        steps.push(Step::any(clear, values![id.0]));
    }
    for VerifiedAddress { address, verified_at } in addresses {
        let values =
            values![address.medium().as_str(), address.value().to_owned(), id.0, SystemTime::from(verified_at)];
        steps.push(Step::exact(
            "INSERT INTO addresses (medium, value, account_id, verified_at) VALUES ($1, $2, $3, $4)",
            values,
        ));
    }
    for Subject { issuer, subject } in subjects {
        steps.push(Step::exact(
            "INSERT INTO oidc_subjects (issuer, subject, account_id) VALUES ($1, $2, $3)",
            values![issuer, subject, id.0],
        ));
    }
    steps
}

fn put_consumer(Consumer { name, revision, key, secret, groups, created_at }: Consumer) -> Step {
    const SAVE: [&str; 2] = save!("consumers", "name", "key, secret, groups, created_at", "$3, $4, $5, $6");
    let groups: Vec<String> = groups.iter().map(|group| group.as_str().to_owned()).collect();
    let values =
        values![name.as_str().to_owned(), revision.cast_signed(), key, secret.0, groups, SystemTime::from(created_at)];
    Step::exact(SAVE[usize::from(revision > 0)], values)
}

fn put_ticket(Ticket { digest, revision, content, expires_at }: Ticket) -> Step {
    const SAVE: [&str; 2] = save!("tickets", "digest", "content, expires_at", "$3, $4");
    Step::exact(
        SAVE[usize::from(revision > 0)],
        values![digest.0, revision.cast_signed(), content.0, SystemTime::from(expires_at)],
    )
}

fn token_values(token: Token) -> Vec<Box<dyn ToSql + Send + Sync>> {
    let holder = token.holder().to_string();
    let Token { digest, sha256, grant, expires_at } = token;
    values![digest.0, sha256.0, holder, Json(grant), SystemTime::from(expires_at)]
}

/// The outer error leaves the outcome, and the connection's state, unknown.
pub async fn commit(connection: &mut Object, steps: &[Step]) -> Result<Result<(), StoreError>, Error> {
    if steps.len() <= 1 {
        return run(connection, steps).await;
    }
    let transaction = connection.transaction().await?;
    let outcome = run(&transaction, steps).await?;
    if outcome.is_ok() {
        transaction.commit().await?;
    } else {
        transaction.rollback().await?;
    }
    Ok(outcome)
}

/// Sends all steps before reading any answer, so that many cost one round trip.
async fn run(client: &impl GenericClient, steps: &[Step]) -> Result<Result<(), StoreError>, Error> {
    let mut prepared = Vec::with_capacity(steps.len());
    for step in steps {
        let values: Vec<&(dyn ToSql + Sync)> = step.values.iter().map(|value| &**value as _).collect();
        prepared.push((client.prepare_cached(step.sql).await?, values));
    }
    let mut pending = Vec::with_capacity(steps.len());
    for (statement, values) in &prepared {
        pending.push(client.execute(statement, values));
    }
    for (step, touched) in steps.iter().zip(join_all(pending).await) {
        match touched {
            Ok(0) if step.must_touch => return Ok(Err(StoreError::Stale)),
            Ok(_) => {}
            Err(error) => return conflict(&error).map(Err).ok_or(error),
        }
    }
    Ok(Ok(()))
}

fn conflict(error: &Error) -> Option<StoreError> {
    let refusal = error.as_db_error()?;
    if refusal.constraint() == Some("records_owner_fkey") {
        return Some(StoreError::Stale);
    }
    let is_conflict =
        [SqlState::UNIQUE_VIOLATION, SqlState::T_R_DEADLOCK_DETECTED, SqlState::T_R_SERIALIZATION_FAILURE]
            .contains(refusal.code());
    is_conflict.then(|| match refusal.constraint() {
        Some("accounts_login") => StoreError::Taken(Index::Login),
        Some("accounts_uid") => StoreError::Taken(Index::Uid),
        Some("accounts_entry") => StoreError::Taken(Index::Entry),
        Some("addresses_pkey") => StoreError::Taken(Index::Address),
        Some("oidc_subjects_pkey") => StoreError::Taken(Index::Subject),
        Some("tickets_pkey") => StoreError::Taken(Index::Ticket),
        Some("consumers_key") => StoreError::Taken(Index::ConsumerKey),
        _ => StoreError::Stale,
    })
}
