//! Looks many people up by their ids, with few requests.

use std::collections::HashMap;
use std::time::Instant;

use chatauth_model::time::Timestamp;
use chatauth_model::{EntryId, Login, Unavailable};
use futures_util::{StreamExt, stream};

use super::Directory;
use super::dn::Dn;
use super::groups::Questions;
use super::listing::ListedUser;
use super::race::within;
use super::schema::{any, equals};

const USERS_PER_SEARCH: usize = 100;

impl Directory {
    /// For each who is `wanted`, by their index: the user, or `None` if the entry is surely gone. Anyone about whom
    /// there is doubt, or for whom there is no time before `until`, is left out.
    #[doc(hidden)]
    pub async fn read_users(
        &self,
        wanted: &[(&EntryId, &Login)],
        groups: &[Dn],
        (now, until): (Timestamp, Instant),
    ) -> Result<Vec<(usize, Option<ListedUser>)>, Unavailable> {
        // A search by an id that we may not see finds nothing. The login then finds the entry.
        let searches = wanted.chunks(USERS_PER_SEARCH).map(|some| {
            let logins: Vec<&str> = some.iter().map(|(_, login)| login.as_str()).collect();
            let ids = some.iter().map(|(id, _)| self.schema.has_id(id.value()));
            let tests = any(ids.chain(equals(&[&self.schema.login], &logins)));
            (format!("(&{tests}{})", self.schema.all_users()), self.dated_attributes(groups))
        });
        let mut missing: HashMap<&EntryId, usize> = wanted.iter().enumerate().map(|(at, (id, _))| (*id, at)).collect();
        let (mut answers, mut outsiders) = (Vec::new(), Vec::new());
        let take = |user: ListedUser| match missing.remove(&user.person.link.entry) {
            Some(at) if !user.membership.admitted && user.person.check_entry(now).is_ok() => outsiders.push((at, user)),
            Some(at) => answers.push((at, Some(user))),
            None => {}
        };
        let listing =
            self.on_one_server(async |connection| self.list_users_on(connection, searches, groups, take).await);
        if listing.await?.skipped.is_none() {
            answers.extend(missing.into_values().map(|at| (at, None)));
        }

        // That someone is in no required group is for the login's own code to decide.
        let required = [&self.settings.required_groups[..], &[]];
        let questions = &Questions { any_of: required, each_of: &[], base: &self.group_base };
        let checks =
            stream::iter(outsiders).take_while(|_| async { Instant::now() < until }).map(async |(at, user)| {
                let found = self.on_one_server(async |connection| {
                    within(self.settings.timeout.0, self.search_groups(connection, &user.person, questions)).await
                });
                let is_outside = found.await.is_ok_and(|found| !self.membership_in(&found).admitted);
                is_outside.then_some((at, Some(user)))
            });
        let checked: Vec<_> = checks.buffer_unordered(self.settings.pool_size.get()).collect().await;
        answers.extend(checked.into_iter().flatten());
        Ok(answers)
    }
}
