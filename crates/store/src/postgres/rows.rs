//! Reads records from rows.

use std::time::SystemTime;

use chatauth_model::keys::{Digest, Sealed};
use chatauth_model::time::Timestamp;
use chatauth_model::{Account, AccountId, Consumer, Credential, EntryRef, Token, Totp, Unavailable, VerifiedAddress};
use serde::de::DeserializeOwned;
use serde::de::value::{Error as TextError, StringDeserializer};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::{Counter, RecordRow, Ticket};

/// A query of accounts with every column that [`account`] reads.
macro_rules! select_accounts {
    ($rest:literal) => {
        concat!(
            "SELECT id, revision, login, displaced, password_hash, directory, entry_id, dn, uid, totp_seed, totp_last_step,
                    totp_link_until, level, validated, suspended, name, email, tags, created_at, expires_at,
                    deactivated, owner, bots,
                    (SELECT json_agg(json_build_array(json_build_array(medium, value), (extract(epoch FROM verified_at) * 1000)::bigint)
                                     ORDER BY medium, value)
                     FROM addresses WHERE account_id = id) AS addresses,
                    (SELECT json_agg(json_build_array(issuer, subject) ORDER BY issuer, subject)
                     FROM oidc_subjects WHERE account_id = id) AS subjects
             FROM accounts ",
            $rest
        )
    };
}

macro_rules! select_consumers {
    ($rest:literal) => {
        concat!("SELECT name, revision, key, secret, groups, created_at FROM consumers ", $rest)
    };
}

macro_rules! select_tokens {
    ($rest:literal) => {
        concat!("SELECT digest, sha256, opens, expires_at FROM tokens ", $rest)
    };
}

macro_rules! select_records {
    ($rest:literal) => {
        concat!(
            "SELECT kind, key, revision, version, content, sealed, exported, owner, expires_at FROM records ",
            $rest
        )
    };
}

pub(super) use {select_accounts, select_consumers, select_records, select_tokens};

pub fn account(row: &Row) -> Result<Account, Unavailable> {
    let credential = match (optional(row, "password_hash")?, optional(row, "entry_id")?) {
        (Some(hash), _) => Credential::Password(hash),
        (None, Some(entry)) => {
            Credential::Directory(EntryRef { directory: row.try_get("directory")?, entry, dn: row.try_get("dn")? })
        }
        (None, None) => Credential::None,
    };
    let totp = match optional(row, "totp_seed")? {
        Some(seed) => Some(Totp {
            seed,
            last_step: number(row, "totp_last_step")?,
            link_until: optional_time(row, "totp_link_until")?,
        }),
        None => None,
    };
    Ok(Account {
        id: AccountId(row.try_get("id")?),
        revision: number(row, "revision")?,
        login: text(row, "login")?,
        displaced: row.try_get("displaced")?,
        credential,
        uid: optional(row, "uid")?,
        totp,
        level: text(row, "level")?,
        validated: row.try_get("validated")?,
        suspended: row.try_get("suspended")?,
        deactivated: row.try_get("deactivated")?,
        addresses: gathered(row, "addresses")?
            .into_iter()
            .map(|(address, millis)| VerifiedAddress { address, verified_at: Timestamp::from_millis(millis) })
            .collect(),
        subjects: gathered(row, "subjects")?,
        owner: row.try_get::<_, Option<_>>("owner")?.map(AccountId),
        bots: row.try_get::<_, Vec<_>>("bots")?.into_iter().map(AccountId).collect(),
        name: row.try_get("name")?,
        email: row.try_get("email")?,
        tags: list(row, "tags")?,
        created_at: time(row, "created_at")?,
        expires_at: optional_time(row, "expires_at")?,
    })
}

pub fn consumer(row: &Row) -> Result<Consumer, Unavailable> {
    Ok(Consumer {
        name: text(row, "name")?,
        revision: number(row, "revision")?,
        key: row.try_get("key")?,
        secret: Sealed(row.try_get("secret")?),
        groups: list(row, "groups")?,
        created_at: time(row, "created_at")?,
    })
}

pub fn token(row: &Row) -> Result<Token, Unavailable> {
    let Json(grant) = row.try_get("opens")?;
    Ok(Token {
        digest: digest(row, "digest")?,
        sha256: Sealed(row.try_get("sha256")?),
        grant,
        expires_at: time(row, "expires_at")?,
    })
}

pub fn ticket(row: &Row) -> Result<Ticket, Unavailable> {
    Ok(Ticket {
        digest: digest(row, "digest")?,
        revision: number(row, "revision")?,
        content: Sealed(row.try_get("content")?),
        expires_at: time(row, "expires_at")?,
    })
}

pub fn record(row: &Row) -> Result<RecordRow, Unavailable> {
    Ok(RecordRow {
        kind: row.try_get("kind")?,
        key: row.try_get("key")?,
        revision: number(row, "revision")?,
        version: row.try_get::<_, i32>("version")?.cast_unsigned(),
        content: row.try_get("content")?,
        sealed: row.try_get("sealed")?,
        exported: row.try_get("exported")?,
        owner: row.try_get::<_, Option<_>>("owner")?.map(AccountId),
        expires_at: optional_time(row, "expires_at")?,
    })
}

pub fn counter(row: &Row) -> Result<(Digest, Counter), Unavailable> {
    let count = number(row, "count")?.try_into().unwrap_or(u32::MAX);
    Ok((digest(row, "key")?, Counter { count, last_at: time(row, "last_at")?, expires_at: time(row, "expires_at")? }))
}

fn damaged(column: &str) -> Unavailable {
    Unavailable::new(format_args!("the column {column} holds a value that chatauth did not write"))
}

fn parse<T: DeserializeOwned>(column: &str, text: String) -> Result<T, Unavailable> {
    T::deserialize(StringDeserializer::<TextError>::new(text)).map_err(|_| damaged(column))
}

fn text<T: DeserializeOwned>(row: &Row, column: &str) -> Result<T, Unavailable> {
    parse(column, row.try_get(column)?)
}

fn optional<T: DeserializeOwned>(row: &Row, column: &str) -> Result<Option<T>, Unavailable> {
    row.try_get::<_, Option<String>>(column)?.map(|text| parse(column, text)).transpose()
}

fn list<T: DeserializeOwned>(row: &Row, column: &str) -> Result<Vec<T>, Unavailable> {
    row.try_get::<_, Vec<String>>(column)?.into_iter().map(|text| parse(column, text)).collect()
}

/// The rows of another table, gathered by `json_agg`.
fn gathered<T: DeserializeOwned>(row: &Row, column: &str) -> Result<Vec<T>, Unavailable> {
    Ok(row.try_get::<_, Option<Json<Vec<T>>>>(column)?.map(|Json(rows)| rows).unwrap_or_default())
}

fn number(row: &Row, column: &str) -> Result<u64, Unavailable> {
    Ok(row.try_get::<_, i64>(column)?.cast_unsigned())
}

fn digest(row: &Row, column: &str) -> Result<Digest, Unavailable> {
    row.try_get::<_, &[u8]>(column)?.try_into().map(Digest).map_err(|_| damaged(column))
}

fn time(row: &Row, column: &str) -> Result<Timestamp, Unavailable> {
    Ok(row.try_get::<_, SystemTime>(column)?.into())
}

fn optional_time(row: &Row, column: &str) -> Result<Option<Timestamp>, Unavailable> {
    Ok(row.try_get::<_, Option<SystemTime>>(column)?.map(Timestamp::from))
}
