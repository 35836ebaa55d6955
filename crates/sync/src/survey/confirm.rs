//! Replaces what a listing said of people by a search for their entries, since pages shift and replicas lag.

use std::rc::Rc;
use std::time::{Duration, Instant};

use chatauth_identity::directory::ListedUser;
use chatauth_identity::model::{Account, AccountKey};
use chatauth_identity::time::Timestamp;
use futures_util::{StreamExt, stream};

use super::listing::without_place;
use super::{EntryState, Survey};
use crate::account::Entry;
use crate::engine::Source;
use crate::report::Problem;

/// A run searches for people for at most this long. The next one goes on.
pub(crate) const CONFIRMING: Duration = Duration::from_secs(30);
/// More people are searched for together.
const MOST_ONE_BY_ONE: usize = 50;
const SEARCHES_AT_ONCE: usize = 8;

/// What the directories have answered about one account.
enum Found {
    Nowhere,
    /// With the directory's index.
    User(usize, Box<ListedUser>),
    Doubt(Option<Problem>),
}

impl Survey {
    /// Each account is searched for once in a survey. Nothing is known of those for whom no time is left.
    pub(super) async fn confirm(&mut self, places: &[usize], until: Instant) {
        // The rooms may change meanwhile, and an answer holds only for the groups that were asked about.
        let engine = Rc::clone(&self.engine);
        let sources = engine.sources();
        let is_open = |place: &usize| self.accounts[*place].entry.is_some() && self.confirmed.insert(*place);
        let mut open: Vec<usize> = places.iter().copied().filter(is_open).collect();
        let mut answers = if open.len() > MOST_ONE_BY_ONE {
            self.search_together(&mut open, &sources, until).await
        } else {
            Vec::new()
        };
        let searches = stream::iter(&open).take_while(|_| async { Instant::now() < until });
        let searches =
            searches.map(async |&place| (place, self.search(place, &sources).await)).buffered(SEARCHES_AT_ONCE);
        let found: Vec<_> = searches.collect().await;
        for &place in &open[found.len()..] {
            self.entry_states[place] = EntryState::Unknown;
        }
        if found.len() < open.len() {
            self.unconfirmed += open.len() - found.len();
            self.problems.push(Problem::serious(
                "directories",
                "not all changes could be confirmed in time; the next run goes on",
            ));
        }
        answers.extend(found);
        for (place, found) in answers {
            self.entry_states[place] = self.judge_answer(place, found, &sources).await;
        }
    }

    /// The directories that may have this entry, its own first.
    fn sources_for<'a>(&self, entry: &Entry, all: &'a [Source<'a>]) -> Vec<&'a Source<'a>> {
        let (home, mut sources) = (self.home_of(entry), Vec::from_iter(all));
        // An id that is no UUID means nothing outside its own directory.
        sources.retain(|source| {
            Some(source.index) == home || (entry.id.is_global() && self.listings[source.index].is_some())
        });
        sources.sort_by_key(|source| Some(source.index) != home);
        sources
    }

    async fn search(&self, place: usize, sources: &[Source<'_>]) -> Found {
        // Its DN helps to tell an entry that is gone from one that we may not search for.
        let stored = self.stored(place).await;
        let Some((account, entry)) = stored.as_ref().and_then(|account| Some((account, account.entry_ref()?))) else {
            return Found::Doubt(None);
        };
        for source in self.sources_for(&entry.clone().into(), sources) {
            match source.directory.read_user_as(entry, Some(&account.login), source.groups(), self.now).await {
                Ok(None) => {}
                Ok(Some(user)) => return Found::User(source.index, Box::new(user)),
                Err(cause) => {
                    let problem = Problem::serious(&source.place(), without_place(&cause, &source.place()));
                    return Found::Doubt(Some(problem.of(&account.login)));
                }
            }
        }
        Found::Nowhere
    }

    /// Leaves in `open` those about whom there is any doubt.
    async fn search_together(
        &self,
        open: &mut Vec<usize>,
        sources: &[Source<'_>],
        until: Instant,
    ) -> Vec<(usize, Found)> {
        let (mut answers, mut doubtful) = (Vec::new(), Vec::new());
        let entry = |place: usize| self.accounts[place].entry.as_ref();
        let order =
            |place| entry(place).map(|entry| self.sources_for(entry, sources)).into_iter().flatten().map(|it| it.index);
        let mut waiting: Vec<(usize, Vec<usize>)> = open.iter().map(|&place| (place, order(place).collect())).collect();
        for round in 0..=sources.len() {
            answers.extend(
                waiting.extract_if(.., |(_, order)| order.len() == round).map(|(place, _)| (place, Found::Nowhere)),
            );
            let mut next = Vec::new();
            for source in sources {
                let asked: Vec<_> = waiting.extract_if(.., |(_, order)| order[round] == source.index).collect();
                let wanted =
                    asked.iter().filter_map(|&(place, _)| Some((&entry(place)?.id, &self.accounts[place].login)));
                let wanted: Vec<_> = wanted.collect();
                if wanted.is_empty() {
                    continue;
                }
                let read = source.directory.read_users(&wanted, source.groups(), (self.now, until)).await;
                let mut asked: Vec<_> = asked.into_iter().map(Some).collect();
                for (at, user) in read.unwrap_or_default() {
                    match (asked[at].take(), user) {
                        (Some((place, _)), Some(user)) => {
                            answers.push((place, Found::User(source.index, Box::new(user))));
                        }
                        (absent, _) => next.extend(absent),
                    }
                }
                doubtful.extend(asked.into_iter().flatten().map(|(place, _)| place));
            }
            waiting = next;
        }
        *open = doubtful;
        answers
    }

    async fn judge_answer(&mut self, place: usize, found: Found, sources: &[Source<'_>]) -> EntryState {
        let home = self.accounts[place].entry.as_ref().and_then(|entry| self.home_of(entry));
        let (source, modified_at, state) = match (found, home) {
            (Found::User(index, user), _) => {
                let user = sources[index].with_own_groups(*user, self.own_groups(place));
                if !self.has_listed[index] {
                    self.follow_entry(place, &user);
                }
                (&sources[index], user.person.modified_at, self.entry_state(place, &sources[index], user))
            }
            (Found::Nowhere, Some(home)) => (&sources[home], None, EntryState::Gone),
            (Found::Nowhere, None) => return EntryState::Unknown,
            (Found::Doubt(problem), _) => {
                self.problems.extend(problem);
                return EntryState::Unknown;
            }
        };
        let Some(account) = self.stored(place).await else { return EntryState::Unknown };
        if let Some((since, change)) = self.undoes(&account, &state)
            && self.engine.may_lag(source.directory, since)
            && modified_at.is_none_or(|at| at <= since)
        {
            let message = format!("not {change} yet, because sync has failed over to a server that may be behind");
            let problem = Problem { serious: !state.is_admitted(), ..Problem::minor(&source.place(), message) };
            self.problems.push(problem.of(&account.login));
            return EntryState::Unknown;
        }
        state
    }

    async fn stored(&self, place: usize) -> Option<Account> {
        self.engine.context.account(&AccountKey::Id(self.accounts[place].id)).await.ok().flatten()
    }

    /// If this finding changes whether the person is in: since when it has been otherwise, and the change in words.
    fn undoes(&self, account: &Account, entry_state: &EntryState) -> Option<(Timestamp, &'static str)> {
        match self.removals.get(&account.id).filter(|removal| removal.is_in_force()) {
            Some(removal) => entry_state.is_admitted().then_some((removal.at, "let back in")),
            None => (!entry_state.is_admitted()).then(|| (self.engine.admitted_at(account), "shut out")),
        }
    }
}
