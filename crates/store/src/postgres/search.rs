//! Finds accounts by part of their text. It needs no extension, so it reads the table, a bounded stretch at a time.

use chatauth_model::{AccountId, SearchText, Unavailable};
use uuid::Uuid;

use super::rows::{self, select_accounts};
use super::{PostgresStore, bigint};
use crate::Found;

/// In characters of the search.
const LONGEST_PATTERN: usize = 16;
const STRETCH_END: &str = "SELECT id FROM accounts WHERE id >= $1 ORDER BY id OFFSET 100000 LIMIT 1";
/// Those that may hold the longest word. `$3` is a cheap first test for plain ASCII, and `$4` is a pattern.
const MATCHES: &str = select_accounts!(
    r#"WHERE id IN (
           SELECT id FROM (
               SELECT id, concat_ws(E'\n', login, name, email) COLLATE "C" AS searched FROM accounts
               WHERE id BETWEEN $1 AND $2
               UNION ALL SELECT account_id, value FROM addresses WHERE account_id BETWEEN $1 AND $2
           ) AS texts
           WHERE CASE WHEN strpos(lower(searched), $3) > 0 THEN true WHEN searched ~ '[^\x01-\x7f]' THEN searched ~ $4 END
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
        let (last, word, pattern) = (end.unwrap_or(Uuid::max()), text.longest_word(), pattern(text));
        let mut accounts = self.all(MATCHES, &[&first, &last, &word, &pattern, &bigint(limit)], rows::account).await?;
        let next = accounts.last().filter(|_| accounts.len() >= limit).map(|last| last.id).or(end.map(AccountId));
        accounts.retain(|account| text.matches(account));
        Ok(Found { accounts, next })
    }
}

/// Spells each character out, since the database's own idea of capitals depends on its locale. An accent may follow.
fn pattern(text: &SearchText) -> String {
    let literal = |c: &char| if c.is_ascii_punctuation() { format!("\\{c}") } else { c.to_string() };
    let any_of = |spellings: Vec<char>| spellings.iter().map(literal).collect::<Vec<_>>().join("|");
    let letters = text.spellings().take(LONGEST_PATTERN).map(|spellings| format!("(?:{})", any_of(spellings)));
    letters.collect::<Vec<_>>().join(r"[^\x01-\x7f]*")
}
