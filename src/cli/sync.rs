//! `chatauth sync …`

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Result, ensure};
use chatauth_endpoints::admin::AccountView;
use chatauth_identity::time::Timestamp;
use chatauth_sync::{Change, Held, Problem, RunResult, Status, counts_in_words};
use clap::Subcommand;
use serde_json::{Value, json};

use super::client::{Client, segment};
use super::output::{Output, fields, table};
use crate::config::Config;
use crate::progress::Progress;

/// Of the progress bar.
const STEPS: u64 = 1000;

#[derive(Subcommand)]
pub enum Command {
    /// Run once now and wait; exit with 1 if a problem is serious or the guard holds something
    Run {
        /// Only show what would be done
        #[arg(long)]
        dry_run: bool,
    },
    /// Show the last runs, what the guard holds, and each person who could not be handled
    Status,
    /// Release what the guard holds and has shown you, and run
    Approve,
    /// Let an account into Tinode and Synapse, whoever shut it out there, and run
    LetIn {
        /// The login
        account: String,
    },
    /// Give a Tinode group that a leaver owned to a new owner
    GiveGroup {
        /// The group's id, as `sync status` names it
        group: String,
        /// The new owner's login
        account: String,
    },
    /// Give an account the Synapse and XMPP users, with their history, of the person who had its login before
    HandOver {
        /// The login
        account: String,
    },
}

impl Command {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        let client = Client::connect(config).await?.without_deadline()?;
        let path = match self {
            Self::Status => {
                let status = client.get("/v1/sync/status").await?;
                return output.print(&status, &describe_status(&status));
            }
            Self::HandOver { account } => {
                let view: AccountView =
                    client.post(&format!("/v1/accounts/{}/hand-over", segment(&account)), &Value::Null).await?;
                return output.print(&view, &format!("{} now has the chat users of that name.", view.login));
            }
            Self::GiveGroup { group, account } => {
                let path = format!("/v1/accounts/{}/give-group", segment(&account));
                let view: AccountView = client.post(&path, &json!({"group": group})).await?;
                return output.print(&view, &format!("{} now owns {group}.", view.login));
            }
            Self::LetIn { account } => format!("/v1/accounts/{}/let-in", segment(&account)),
            Self::Run { dry_run } => format!("/v1/sync/run?dry_run={dry_run}"),
            Self::Approve => "/v1/sync/approve".to_owned(),
        };
        let progress = Progress::start("Asking the directories", STEPS)?;
        let result: RunResult = tokio::select! {
            result = client.post(&path, &Value::Null) => result?,
            never = show_progress(&client, &progress) => match never {},
        };
        drop(progress);
        output.print(&result, &describe_run(&result))?;
        ensure!(result.good || result.dry_run, "the run was not good; see the serious problems, and what is held");
        Ok(())
    }
}

async fn show_progress(client: &Client, progress: &Progress) -> Infallible {
    let (mut done, mut left, mut shown) = (0, 0, 0);
    loop {
        tokio::time::sleep(Duration::from_millis(250)).await;
        let Ok(now @ 1..) = client.get::<u64>("/v1/sync/backlog").await else { continue };
        if left == 0 {
            progress.restart("Changing the chat servers");
        }
        // Some work is found only on the way, and the bar must not go back for it.
        (done, left) = (done + u64::saturating_sub(left, now), now);
        shown = u64::max(shown, done * STEPS / (done + left));
        progress.set(shown);
    }
}

fn describe_run(result: &RunResult) -> String {
    let unlisted = result.counts.values().sum::<usize>() - result.changes.len();
    let summary = match (result.dry_run, counts_in_words(&result.counts)) {
        (true, None) => "A run would change nothing.".to_owned(),
        (true, Some(counts)) => format!("Nothing was changed. A run would make these changes: {counts}."),
        (false, None) => format!("Nothing was changed. The run took {:.1} s.", result.seconds),
        (false, Some(counts)) => format!("Changes: {counts}. The run took {:.1} s.", result.seconds),
    };
    let more = (unlisted > 0).then(|| format!("The audit trail has {unlisted} more."));
    paragraphs([changes(&result.changes), more, held(&result.held), problems(&result.problems), Some(summary)])
}

fn describe_status(status: &Status) -> String {
    let targets = status.targets.iter().map(|(name, is_up)| format!("{name} {}", if *is_up { "up" } else { "DOWN" }));
    let if_run = |text: String| status.last_run_at.map(|_| text);
    let watched: Vec<_> =
        status.directories.iter().map(|(name, how)| ("Directory", if_run(format!("{name} {how}")))).collect();
    let lists_any = status.directories.values().any(|how| !how.follows_changes);
    let delay = format!("a change in a listed directory is noticed within about {} s", status.delay_seconds.max(1));
    let delay = lists_any.then(|| ("Delay", if_run(delay)));
    let head = [
        ("Last run", Some(status.last_run_at.map_or("none since the service started".to_owned(), time))),
        ("Last good run", status.last_good_run_at.map(time)),
        ("Chat servers", if_run(targets.collect::<Vec<_>>().join(", "))),
    ];
    let head = fields(&[&head[..], &watched, delay.as_slice()].concat());
    let runs = status.runs.iter().map(|run| {
        let outcome = if run.good { "good" } else { "NOT GOOD" };
        let counts = counts_in_words(&run.counts).unwrap_or_else(|| "none".to_owned());
        [time(run.started_at), format!("{:.1} s", run.seconds), outcome.to_owned(), counts]
    });
    let runs = (!status.runs.is_empty()).then(|| table(["RUN", "TOOK", "OUTCOME", "CHANGES"], runs));
    paragraphs([Some(head), runs, held(&status.held), problems(&status.problems)])
}

fn changes(changes: &[Change]) -> Option<String> {
    let rows = changes.iter().map(|change| {
        let login = change.login.as_ref().map_or("-".to_owned(), ToString::to_string);
        [login, change.target.clone(), change.action.in_words(), change.detail.clone()]
    });
    (!changes.is_empty()).then(|| table(["LOGIN", "SERVER", "ACTION", "DETAIL"], rows))
}

fn held(held: &[Held]) -> Option<String> {
    let rows =
        held.iter().map(|one| [one.login.to_string(), one.action.in_words(), time(one.since), one.reason.clone()]);
    let title = format!("Held by the guard: {}. If this is right, `chatauth sync approve` releases them.", held.len());
    (!held.is_empty()).then(|| format!("{title}\n{}", table(["LOGIN", "ACTION", "SINCE", "REASON"], rows)))
}

fn problems(problems: &[Problem]) -> Option<String> {
    let rows = problems.iter().map(|problem| {
        let weight = if problem.serious { "serious" } else { "minor" }.to_owned();
        [weight, problem.place.clone(), problem.login.as_deref().unwrap_or("-").to_owned(), problem.message.clone()]
    });
    (!problems.is_empty()).then(|| table(["PROBLEM", "WHERE", "LOGIN", "CAUSE"], rows))
}

/// To the second.
fn time(time: Timestamp) -> String {
    format!("{:.19}Z", time.to_string())
}

fn paragraphs<const N: usize>(parts: [Option<String>; N]) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}
