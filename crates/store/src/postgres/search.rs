//! Finds accounts by part of their text. It needs no extension, so it reads the table, a bounded stretch at a time.

use chatauth_model::{AccountId, SearchText, Unavailable};
use uuid::Uuid;

use super::rows::{self, select_accounts};
use super::{PostgresStore, bigint};
use crate::Found;

const STRETCH_END: &str = "SELECT id FROM accounts WHERE id >= $1 ORDER BY id OFFSET 100000 LIMIT 1";
/// `$3` is a cheap first test, and the pattern `$4` decides.
const MATCHES: &str = select_accounts!(
    r#"WHERE id IN (
           SELECT id FROM (
               SELECT id, concat_ws(E'\n', login, name, email) COLLATE "C" AS searched FROM accounts
               WHERE id BETWEEN $1 AND $2
               UNION ALL SELECT account_id, value FROM addresses WHERE account_id BETWEEN $1 AND $2
           ) AS texts WHERE CASE WHEN strpos(lower(searched), $3) > 0 THEN searched ~ $4 END
           GROUP BY id ORDER BY id LIMIT $5
       ) ORDER BY id"#
);

impl PostgresStore {
    pub(super) async fn search_stretch(
        &self,
        text: &SearchText,
        after: Option<AccountId>,
        limit: usize,
    ) -> Result<Found, Unavailable> {
        let Some(first) = after.map_or(Some(0), |after| after.0.as_u128().checked_add(1)).map(Uuid::from_u128) else {
            return Ok(Found::default());
        };
        let end: Option<Uuid> = self.one(STRETCH_END, &[&first], |row| Ok(row.try_get(0)?)).await?;
        let ascii = text.as_str().split(|c: char| !c.is_ascii()).max_by_key(|part| part.len()).unwrap_or_default();
        let (last, pattern) = (end.unwrap_or(Uuid::max()), pattern(text));
        let accounts = self.all(MATCHES, &[&first, &last, &ascii, &pattern, &bigint(limit)], rows::account).await?;
        let next = accounts.last().filter(|_| accounts.len() >= limit).map(|last| last.id).or(end.map(AccountId));
        Ok(Found { accounts, next })
    }
}

/// Spells each character out, since the database's own idea of capitals depends on its locale.
fn pattern(text: &SearchText) -> String {
    let literal = |c: &char| if c.is_ascii_punctuation() { format!("\\{c}") } else { c.to_string() };
    let any_of = |spellings: Vec<char>| spellings.iter().map(literal).collect::<Vec<_>>().join("|");
    text.spellings().flat_map(|spellings| ["(?:".to_owned(), any_of(spellings), ")".to_owned()]).collect()
}
