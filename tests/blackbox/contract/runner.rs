//! Plays cases against real servers. What is particular to a protocol is behind [`Protocol`].

use futures_util::{StreamExt, stream};
use reqwest::Method;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::case::{Case, Cli, Request, Step};
use super::pattern::matches;
use super::template::Captures;
use crate::support::http::{Http, Response};
use crate::support::site::{Site, Store};

const CASES_AT_ONCE: usize = 4;

pub trait Protocol {
    /// Fills in what the fixture leaves to the protocol: the path at least.
    fn prepare(&self, case: &Case, request: &Request) -> Request;

    /// Reads a response as the protocol's real client does.
    fn decode(&self, request: &Request, response: &Response) -> Result<Value, String>;

    /// Whether a request that gets this reply must leave every account as it was.
    fn is_refusal(&self, reply: &Value) -> bool;
}

/// Plays each case on each store, and reports all that fail. `FIXTURE=text` selects by name.
pub async fn play_all(protocol: &impl Protocol, cases: &[Case]) {
    let filter = std::env::var("FIXTURE").unwrap_or_default();
    let runs: Vec<_> = cases
        .iter()
        .filter(|case| case.name.contains(&filter))
        .flat_map(|case| Store::ALL.iter().map(move |&store| (case, store)))
        .collect();
    assert!(!runs.is_empty(), "no fixture's name contains {filter:?}");
    let failures: Vec<_> = stream::iter(runs)
        .map(async |(case, store)| {
            let why = play(protocol, case, store).await.err()?;
            Some(format!("{}.json on {store:?}: {}\n  {why}", case.name, case.about))
        })
        .buffered(CASES_AT_ONCE)
        .filter_map(async |failure| failure)
        .collect()
        .await;
    assert!(failures.is_empty(), "\n{}\n", failures.join("\n\n"));
}

async fn play(protocol: &impl Protocol, case: &Case, store: Store) -> Result<(), String> {
    let site = Site::on(store).with(case.config.clone().into());
    let server = site.start().await;
    let mut player = Player { http: server.http(), site: &site, captures: Captures::default(), accounts: None };
    for (number, step) in (1..).zip(&case.steps) {
        let verdict = match step {
            Step::Cli(cli) => player.run(cli).await,
            Step::Request(request) => player.send(protocol, &protocol.prepare(case, request)).await,
        };
        verdict.map_err(|why| format!("step {number}: {why}"))?;
    }
    let logs = server.logs();
    server.kill().await;
    if logs.contains("panicked") {
        return Err(format!("the server panicked:\n{logs}"));
    }
    Ok(())
}

struct Player<'a> {
    site: &'a Site,
    http: Http,
    captures: Captures,
    /// The listing after the last step, if that step took one.
    accounts: Option<Vec<Value>>,
}

impl Player<'_> {
    async fn run(&mut self, step: &Cli) -> Result<(), String> {
        self.accounts = None;
        let args: Vec<_> = step.args.iter().map(|arg| self.captures.expand(arg)).collect();
        let args: Vec<_> = args.iter().map(String::as_str).collect();
        let output = self.site.run_with_stdin(&args, &self.captures.expand(&step.stdin)).await;
        let is_as_expected = match &step.error {
            Some(text) => output.status.code() == Some(1) && output.stderr.contains(text),
            None => output.status.success(),
        };
        if !is_as_expected {
            return Err(format!("{args:?} gave {output:?}"));
        }
        match &step.prints {
            Some(expected) => self.compare(expected, &output.json()),
            None => Ok(()),
        }
    }

    async fn send(&mut self, protocol: &impl Protocol, step: &Request) -> Result<(), String> {
        let status = step.status.unwrap_or(200);
        let is_refusal = status >= 400 || step.reply.as_ref().is_some_and(|reply| protocol.is_refusal(reply));
        let before = match self.accounts.take() {
            _ if !is_refusal => None,
            None => Some(self.site.accounts().await),
            listed => listed,
        };

        let response = self.exchange(step).await.map_err(|error| format!("{error:?}"))?;
        if response.status != status {
            return Err(format!("expected status {status}, got {response:?}"));
        }
        if let Some(expected) = &step.reply {
            let reply = protocol.decode(step, &response);
            self.compare(expected, &reply.map_err(|why| format!("{why}: {response:?}"))?)?;
        }

        if is_refusal {
            self.accounts = Some(self.site.accounts().await);
            if self.accounts != before {
                return Err(format!("a refusal changed {before:?} to {:?}", self.accounts));
            }
        }
        Ok(())
    }

    async fn exchange(&self, step: &Request) -> reqwest::Result<Response> {
        let mut body = match step.send.as_ref().map(|body| self.captures.expand_json(body)) {
            Some(Value::String(text)) => text,
            Some(json) => json.to_string(),
            None => String::new(),
        };
        if let Some(size) = step.pad_to {
            body += &" ".repeat(size - body.len());
        }
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        for (name, value) in &step.headers {
            let name: HeaderName = name.parse().unwrap();
            headers.insert(name, self.captures.expand(value).parse().unwrap());
        }
        let method = step.method.as_ref().map_or(Method::POST, |name| name.parse().unwrap());
        let path = self.captures.expand(step.path.as_ref().unwrap());
        Response::to(self.http.request(method, &path).headers(headers).body(body)).await
    }

    fn compare(&mut self, expected: &Value, actual: &Value) -> Result<(), String> {
        let expected = self.captures.expand_json(expected);
        if matches(&expected, actual, &mut self.captures) {
            Ok(())
        } else {
            Err(format!("\n    expected {expected}\n         got {actual}"))
        }
    }
}
