//! Who has left, who is back, and whom the guard holds.

use std::mem::take;
use std::time::{Duration, Instant};

use chatauth_identity::Unavailable;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{COMMITS_AT_ONCE, EntryState, Survey};
use crate::guard;
use crate::records::{Removal, RemovalState, Removed};
use crate::report::Problem;

/// A run searches for single people for at most this long. The next one goes on.
pub(super) const CONFIRMING: Duration = Duration::from_secs(15);

impl Survey {
    pub(super) async fn judge_departures(&mut self) -> Result<(), Unavailable> {
        let (mut new, mut excused, mut population) = (Vec::new(), Vec::new(), 0);
        for (place, account) in self.accounts.iter().enumerate() {
            let is_in_chat =
                self.engine.context.kinds.iter().any(|kind| kind.by_name || kind.by_account || account.uid.is_some());
            let (removal, is_closed) = (self.removals.get(&account.id), account.why_closed(self.now).is_some());
            let left_long_ago =
                removal.is_some_and(|removal| removal.is_in_force() && guard::counted([removal], self.now) == 0);
            population += usize::from(is_in_chat && account.entry.is_some() && !is_closed && !left_long_ago);
            match removal.map(|removal| removal.state) {
                _ if !is_in_chat || self.cause(place).is_none() => {}
                None if !is_closed => new.push(place),
                None | Some(RemovalState::Approved) => excused.push(place),
                Some(_) => {}
            }
        }
        let started = Instant::now();
        for place in 0..self.accounts.len() {
            if self.entry_states[place].is_admitted() && self.may_not_know_of_removal(place) {
                self.confirm_in_time(place, started).await;
            }
            self.lift_if_admitted(place);
        }

        let earlier = guard::counted(self.removals.values(), self.now);
        let (limits, mut leavers) = (self.engine.context.settings.guard.clone(), Vec::new());
        // Those who could not be confirmed count too, or a slow directory would let a mass change pass in parts.
        let mut suspects = earlier;
        for place in new {
            // Once the guard holds them all, being sure of each can wait for the approval.
            if !limits.holds(suspects, population) || leavers.is_empty() {
                self.confirm_in_time(place, started).await;
            }
            suspects += usize::from(!self.entry_states[place].is_admitted());
            leavers.extend(self.cause(place).map(|_| place));
        }
        let holds_all = limits.holds(suspects, population);
        // That a directory lists nobody says more about its settings than about its people.
        let in_empty_directory = |survey: &Self, place: usize| {
            let home = survey.accounts[place].entry.as_ref().and_then(|entry| survey.home_of(entry));
            home.is_some_and(|home| survey.user_counts[home] == Some(0))
        };
        let holds_empty = leavers.iter().filter(|place| in_empty_directory(self, **place)).count() > 1;
        for place in leavers {
            let is_held = holds_all || (holds_empty && in_empty_directory(self, place));
            self.remove(place, if is_held { RemovalState::Held } else { RemovalState::Passed })?;
        }
        for place in excused {
            self.confirm_in_time(place, started).await;
            self.remove(place, RemovalState::Excused)?;
            self.lift_if_admitted(place);
        }
        Ok(())
    }

    /// Stores who has left and who is back.
    pub async fn save_removals(&mut self) -> Result<(), Unavailable> {
        let context = &self.engine.context;
        let cutting = take(&mut self.shut_outs).into_iter().map(|(account, change)| context.cut_off(account, change));
        stream::iter(cutting).buffer_unordered(COMMITS_AT_ONCE).try_collect::<()>().await?;
        for removal in take(&mut self.lifted) {
            self.engine.lift(&removal).await?;
        }
        Ok(context.commit_all(take(&mut self.changes)).await?)
    }

    pub(super) async fn confirm_in_time(&mut self, place: usize, started: Instant) {
        if started.elapsed() < CONFIRMING {
            return self.confirm(place).await;
        }
        self.entry_states[place] = EntryState::Unknown;
        let problem =
            Problem::serious("directories", "not all changes could be confirmed in time; the next run goes on");
        if self.problems.last() != Some(&problem) {
            self.problems.push(problem);
        }
    }

    fn cause(&self, place: usize) -> Option<&str> {
        match &self.entry_states[place] {
            EntryState::Gone => Some("the directory no longer has the user"),
            EntryState::Present(facts) => facts.refusal.as_deref(),
            EntryState::Unknown => None,
        }
    }

    /// Notes the account's removal, if its entry gives a cause for one.
    fn remove(&mut self, place: usize, state: RemovalState) -> Result<(), Unavailable> {
        let (context, Some(cause)) = (&self.engine.context, self.cause(place)) else { return Ok(()) };
        let removal =
            Removal::new(Removed::Access, &self.accounts[place], cause.to_owned(), state, context.identity.now());
        let change = context.records().put(&removal.key(), &removal)?;
        if removal.is_in_force() {
            self.shut_outs.push((removal.account, change));
        } else {
            self.changes.push(change);
        }
        self.removals.insert(removal.account, removal);
        Ok(())
    }

    fn lift_if_admitted(&mut self, place: usize) {
        if self.entry_states[place].is_admitted() {
            self.lifted.extend(self.removals.remove(&self.accounts[place].id));
        }
    }

    fn may_not_know_of_removal(&self, place: usize) -> bool {
        let account = &self.accounts[place];
        let removal = self.removals.get(&account.id).filter(|removal| removal.is_in_force());
        removal.is_some_and(|removal| self.engine.directories.iter().any(|it| self.engine.may_lag(it, removal.at)))
    }
}
