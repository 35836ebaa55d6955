//! Sends items in batches that fit the service's limits on a request's size and time.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use chatauth_identity::transfer::{ImportItem, Pass, Verdict};
use reqwest::Method;

use crate::cli::client::{Client, send};

const MOST_ITEMS: usize = 500;
/// A full batch and one more item of this size stay under the service's 1 MiB.
const MOST_BYTES: usize = 400 << 10;
/// How long logins may keep every hashing thread from us.
const PATIENCE: Duration = Duration::from_mins(5);
const PAUSE: Duration = Duration::from_millis(250);

pub struct Sent {
    pub line: u32,
    pub is_token: bool,
    pub is_record: bool,
    pub json: String,
}

impl Sent {
    pub fn new(line: u32, item: &ImportItem) -> Result<Self, String> {
        let json = serde_json::to_string(item).ok().filter(|json| json.len() <= MOST_BYTES);
        let is_record = matches!(item, ImportItem::FeatureRecord(_));
        Ok(Self { line, is_token: item.is_token(), is_record, json: json.ok_or("the row is too large")? })
    }
}

pub struct Batches<'a> {
    client: &'a Client,
    path: &'static str,
    waiting: VecDeque<Sent>,
    bytes: usize,
    /// Follows how many items the service had time for, so that it looks few of them up twice.
    size: usize,
}

impl<'a> Batches<'a> {
    pub fn new(client: &'a Client, pass: Pass) -> Self {
        let path = match pass {
            Pass::Check => "/v1/import/check",
            Pass::Apply => "/v1/import/apply",
        };
        Self { client, path, waiting: VecDeque::new(), bytes: 0, size: MOST_ITEMS }
    }

    pub fn push(&mut self, row: Sent) {
        self.bytes += row.json.len();
        self.waiting.push_back(row);
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.waiting.len() >= self.size || self.bytes >= MOST_BYTES
    }

    /// Has at least one of the waiting items dealt with.
    pub async fn send(&mut self) -> Result<Vec<(Sent, Verdict)>> {
        let items: Vec<_> = self.waiting.iter().take(self.size).map(|sent| sent.json.as_str()).collect();
        let (body, started) = (format!("[{}]", items.join(",")), Instant::now());
        let verdicts = loop {
            let request = self.client.request(Method::POST, self.path).body(body.clone());
            let verdicts: Vec<Verdict> = send(request).await?.json().await?;
            if !verdicts.is_empty() {
                break verdicts;
            }
            ensure!(started.elapsed() < PATIENCE, "for five minutes the service has had no time to hash a password");
            tokio::time::sleep(PAUSE).await;
        };
        ensure!(verdicts.len() <= items.len(), "the service answered for more rows than it was sent");
        self.size = (2 * verdicts.len()).min(MOST_ITEMS);
        let done: Vec<_> = self.waiting.drain(..verdicts.len()).zip(verdicts).collect();
        self.bytes -= done.iter().map(|(sent, _)| sent.json.len()).sum::<usize>();
        Ok(done)
    }
}
