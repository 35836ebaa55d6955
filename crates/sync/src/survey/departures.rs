//! Who has left, who is back, and whom the guard holds.

use std::mem::take;
use std::time::Instant;

use chatauth_identity::Unavailable;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{COMMITS_AT_ONCE, EntryState, Survey};
use crate::account::Summary;
use crate::guard;
use crate::records::{Removal, RemovalState, Removed};

impl Survey {
    fn is_in_chat(&self, account: &Summary) -> bool {
        self.engine.context.kinds.iter().any(|kind| kind.by_name || kind.by_account || account.uid.is_some())
    }

    pub(super) fn count_population(&self) -> usize {
        let counts = |account: &&Summary| {
            let left_long_ago = self.has_left(account) && guard::counted(self.removals.get(&account.id), self.now) == 0;
            self.is_in_chat(account)
                && account.entry.is_some()
                && account.why_closed(self.now).is_none()
                && !left_long_ago
        };
        self.accounts.iter().filter(counts).count()
    }

    pub(super) async fn judge_departures(&mut self, until: Instant) -> Result<(), Unavailable> {
        let (mut new, mut excused) = (Vec::new(), Vec::new());
        for (place, account) in self.accounts.iter().enumerate() {
            match self.removals.get(&account.id).map(|removal| removal.state) {
                _ if !self.is_in_chat(account) || self.cause(place).is_none() => {}
                None if account.why_closed(self.now).is_none() => new.push(place),
                None | Some(RemovalState::Approved) => excused.push(place),
                Some(_) => {}
            }
        }
        let is_doubtful =
            |place: &usize| self.entry_states[*place].is_admitted() && self.may_not_know_of_removal(*place);
        self.confirm(&(0..self.accounts.len()).filter(is_doubtful).collect::<Vec<_>>(), until).await;
        (0..self.accounts.len()).for_each(|place| self.lift_if_admitted(place));

        let (limits, population) = (self.engine.context.settings.guard.clone(), self.population);
        // Those who could not be confirmed count too, or a slow directory would let a mass change pass in parts.
        let (mut suspects, mut leavers, mut rest) =
            (guard::counted(self.removals.values(), self.now), Vec::new(), &new[..]);
        while !rest.is_empty() {
            // Once the guard holds them all, being sure of each can wait for the approval.
            let is_settled = limits.holds(suspects, population) && !leavers.is_empty();
            let enough = (1..rest.len()).find(|more| !is_settled && limits.holds(suspects + more, population));
            let some;
            (some, rest) = rest.split_at(enough.unwrap_or(rest.len()));
            if !is_settled {
                self.confirm(some, until).await;
            }
            suspects += some.iter().filter(|place| !self.entry_states[**place].is_admitted()).count();
            leavers.extend(some.iter().copied().filter(|place| self.cause(*place).is_some()));
        }
        let holds_all = limits.holds(suspects, population);
        // That a directory lists nobody says more about its settings than about its people.
        let in_empty_directory = |survey: &Self, place: usize| {
            let home = survey.accounts[place].entry.as_ref().and_then(|entry| survey.home_of(entry));
            home.and_then(|home| survey.listings[home].as_ref()).is_some_and(|listed| listed.users == 0)
        };
        let holds_empty = leavers.iter().filter(|place| in_empty_directory(self, **place)).count() > 1;
        for place in leavers {
            let is_held = holds_all || (holds_empty && in_empty_directory(self, place));
            self.remove(place, if is_held { RemovalState::Held } else { RemovalState::Passed })?;
        }
        self.confirm(&excused, until).await;
        for place in excused {
            self.remove(place, RemovalState::Excused)?;
            self.lift_if_admitted(place);
        }
        Ok(())
    }

    /// Whether this survey would bring those who were shut out within one interval above the guard's count.
    pub fn may_begin_a_mass_change(&self) -> bool {
        let settings = &self.engine.context.settings;
        let is_recent = |it: &&Removal| it.state == RemovalState::Passed && it.at.until(self.now) < settings.interval.0;
        !self.shut_outs.is_empty() && self.removals.values().filter(is_recent).count() > settings.guard.count as usize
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

    fn cause(&self, place: usize) -> Option<&str> {
        match &self.entry_states[place] {
            EntryState::Gone => Some("the directory no longer has the user"),
            EntryState::Present(facts, _) => facts.refusal.as_deref(),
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
            self.turned.insert(removal.account);
            self.shut_outs.push((removal.account, change));
        } else {
            self.changes.push(change);
        }
        self.removals.insert(removal.account, removal);
        Ok(())
    }

    fn lift_if_admitted(&mut self, place: usize) {
        if self.entry_states[place].is_admitted()
            && let Some(removal) = self.removals.remove(&self.accounts[place].id)
        {
            self.turned.insert(removal.account);
            self.lifted.push(removal);
        }
    }

    fn may_not_know_of_removal(&self, place: usize) -> bool {
        let account = &self.accounts[place];
        let removal = self.removals.get(&account.id).filter(|removal| removal.is_in_force());
        removal.is_some_and(|removal| self.engine.directories.iter().any(|it| self.engine.may_lag(it, removal.at)))
    }
}
