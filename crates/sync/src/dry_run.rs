//! What a run would do. It asks the directories, and takes the chat servers to be as we left them.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;
use std::time::Instant;

use chatauth_identity::Unavailable;

use crate::dead_links::DeadLinks;
use crate::engine::Engine;
use crate::records::RemovalState;
use crate::report::{RunResult, is_good};
use crate::status;
use crate::survey::{CONFIRMING, LastListing, Survey};

pub(crate) async fn dry_run(engine: &Rc<Engine>) -> Result<RunResult, Unavailable> {
    let (context, started) = (&engine.context, Instant::now());
    engine.refresh_photos().await;
    engine.refresh_rooms(|_| true).await;
    let directories = engine.directories.iter().count();
    let mut survey = Survey::take(engine, &LastListing::new(directories).into(), vec![true; directories]).await?;
    let (confirming, mut changes, mut dead) = (Instant::now() + CONFIRMING, Vec::new(), HashSet::new());
    for &kind in &context.kinds {
        let mut target_plan = survey.plan(kind, Default::default()).await?;
        survey.confirm_leaves(&mut target_plan, confirming).await;
        changes.extend(survey.preview(kind, &target_plan).await?);
        survey.problems.extend(target_plan.problems);
        dead.extend(target_plan.dead_links);
    }
    let links = DeadLinks::judge(context, &survey, &dead).await?;
    changes.extend(links.preview());
    changes.sort_by(|one, other| (one.action, &one.login).cmp(&(other.action, &other.login)));
    let mut counts = BTreeMap::new();
    for change in &changes {
        *counts.entry(change.action.as_str().to_owned()).or_default() += 1;
    }
    let held = survey.removals.into_values().filter(|removal| removal.state == RemovalState::Held).chain(links.held);
    let (held, problems) = (status::show(context, held.collect()).await?, status::tidied(survey.problems, usize::MAX));
    let (good, seconds) = (is_good(&problems, held.len()), status::seconds_since(started));
    Ok(RunResult { dry_run: true, good, seconds, counts, changes, held, problems })
}
