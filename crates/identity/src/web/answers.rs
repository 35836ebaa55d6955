//! A form that is sent twice is acted on once. The second time gets the first answer, on whichever replica.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};

use crate::Unavailable;
use crate::keys::{Digest, Keyring, Sealed};
use crate::storage::db::Db;
use crate::storage::records::{Record, Records};
use crate::store::Window;
use crate::time::Timestamp;

/// For this long an answer is given again.
pub const REPEATED_FOR: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(40);

#[derive(Serialize, Deserialize)]
struct Answer {
    /// It may hold a session or a secret, so it opens only with the request, which is stored nowhere.
    content: Sealed,
    given_at: Timestamp,
    expires_at: Timestamp,
}

impl Record for Answer {
    const KIND: &str = "web.answer";
    const EXPORTED: bool = false;

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }
}

pub struct Answers {
    pub(super) db: Db,
    pub(super) records: Arc<Records>,
    pub(super) keys: Arc<Keyring>,
    pub(super) session_lifetime: Duration,
}

pub enum Turn<'a> {
    /// Act, and then finish this.
    First(Box<FirstTurn<'a>>),
    Repeat(Vec<u8>),
    /// It was acted on, too long ago to show the answer.
    Late,
}

pub struct FirstTurn<'a> {
    answers: &'a Answers,
    key: Digest,
    keys: Keyring,
}

impl Answers {
    /// Waits while the same request is under way. `request` must hold a random value.
    pub async fn take_turn(&self, request: &[u8]) -> Result<Turn<'_>, Unavailable> {
        let (key, keys) = (self.keys.digest("form", request), self.keys.derived("form answer", request)?);
        loop {
            // A counter costs no durable write, so strangers' refused forms cannot keep the disk busy.
            let is_first = self.db.count(key, self.db.now(), Window::FromFirst(REPEATED_FOR)).await?.count == 1;
            match self.records.get::<Answer>(&HEXLOWER.encode(&key.0)).await?.value {
                Some(answer) if self.db.now() < answer.given_at.plus(REPEATED_FOR) => {
                    return Ok(Turn::Repeat(keys.open(&key.0, &answer.content)?));
                }
                Some(_) => return Ok(Turn::Late),
                None if is_first => return Ok(Turn::First(Box::new(FirstTurn { answers: self, key, keys }))),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }
}

impl FirstTurn<'_> {
    /// Without `content` nothing was changed, so a repeat is acted on. With `may_be_reloaded`, a repeat is recognised
    /// for as long as a session lasts.
    pub async fn finish(self, content: Option<&[u8]>, may_be_reloaded: bool) {
        let Answers { db, records, session_lifetime, .. } = self.answers;
        if let Some(content) = content {
            let save = async {
                let (given_at, span) = (db.now(), if may_be_reloaded { *session_lifetime } else { REPEATED_FOR });
                let content = self.keys.seal(&self.key.0, content)?;
                let answer = Answer { content, given_at, expires_at: given_at.plus(span) };
                Ok::<_, Unavailable>(records.commit(vec![records.put(&HEXLOWER.encode(&self.key.0), &answer)?]).await?)
            };
            if let Err(cause) = save.await {
                tracing::warn!(cause = cause.to_string(), "the answer to a form was not saved");
            }
        }
        let _ = db.forget(&self.key).await;
    }
}
