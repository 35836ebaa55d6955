//! How any replica asks the one that runs sync for a run. Requests are numbered in counters, which cost no durable
//! write. PostgreSQL forgets them in a crash, so both sides watch for that.

use std::time::Duration;

use chatauth_identity::Unavailable;
use chatauth_identity::store::Counter;
use tokio::time::{sleep, timeout};

use crate::context::Context;

const ASKED: &str = "sync.asked";
const ANSWERED: &str = "sync.answered";
const BEGUN: &str = "sync.begun";
const LONGEST_WAIT: Duration = Duration::from_mins(15);
const POLL: Duration = Duration::from_millis(50);

/// The requests that a run will answer.
pub(crate) struct Request {
    latest: u32,
    /// If this has changed by the run's end, the numbers have begun anew.
    begun: Counter,
}

/// The number of the latest request, if it is unanswered.
pub(crate) async fn open(context: &Context) -> Option<u32> {
    let [asked, answered] = counts(context).await.ok()?;
    (answered < asked).then_some(asked)
}

pub(crate) async fn begin(context: &Context) -> Option<Request> {
    open(context).await?;
    let begun = context.identity.jobs.count(BEGUN).await.ok()?;
    Some(Request { latest: open(context).await?, begun })
}

impl Request {
    pub async fn answer(self, context: &Context) -> Result<(), Unavailable> {
        let jobs = &context.identity.jobs;
        while jobs.counted([BEGUN]).await? == [Some(self.begun)] && jobs.count(ANSWERED).await?.count < self.latest {}
        Ok(())
    }
}

/// Asks for a run, calls `then`, and waits until a run that began after that has ended.
pub(crate) async fn ask(context: &Context, then: impl FnOnce()) -> Result<(), Unavailable> {
    let mut request = number(context).await?;
    then();
    let answer = async {
        loop {
            match counts(context).await {
                Ok([asked, _]) if asked < request => request = number(context).await.unwrap_or(u32::MAX),
                Ok([_, answered]) if answered >= request => return,
                // An outage of the store only delays the run.
                _ => {}
            }
            sleep(POLL).await;
        }
    };
    let late = "no run has ended in 15 minutes; see the log of the replica that runs sync";
    tokio::select! {
        answer = timeout(LONGEST_WAIT, answer) => answer.map_err(|_| Unavailable::new(late)),
        () = context.identity.jobs.stopped() => Err(Unavailable::new("the service is stopping, or has reloaded its settings")),
    }
}

/// A number that has not been answered yet.
async fn number(context: &Context) -> Result<u32, Unavailable> {
    let [_, answered] = counts(context).await?;
    loop {
        let asked = context.identity.jobs.count(ASKED).await?.count;
        if asked > answered {
            return Ok(asked);
        }
    }
}

async fn counts(context: &Context) -> Result<[u32; 2], Unavailable> {
    Ok(context
        .identity
        .jobs
        .counted([ASKED, ANSWERED])
        .await?
        .map(|counter| counter.map_or(0, |counter| counter.count)))
}
