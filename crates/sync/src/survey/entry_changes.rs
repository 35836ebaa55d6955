//! What a listing shows that the accounts must follow: new passwords, other levels, and a directory's new name.

use std::cell::RefMut;
use std::collections::HashMap;
use std::sync::Arc;

use chatauth_identity::directory::{ListedUser, PasswordMark};
use chatauth_identity::model::{AccountId, Level};
use chatauth_identity::{EntryChange, KnownPassword, Unavailable};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{COMMITS_AT_ONCE, EntryState, Survey};
use crate::context::Context;

#[derive(Default)]
pub(super) struct EntryChanges {
    /// In the order of their accounts.
    known: Vec<KnownPassword>,
    first_looks: Vec<(AccountId, PasswordMark)>,
    changes: HashMap<AccountId, EntryChange>,
}

impl EntryChanges {
    pub async fn load(context: &Context) -> Result<Self, Unavailable> {
        let mut known = Vec::new();
        context.records().each("", |_, password: KnownPassword| known.push(password)).await?;
        known.sort_unstable_by_key(|password| password.account);
        Ok(Self { known, ..Self::default() })
    }
}

impl Survey {
    /// For a listing, after [`EntryChanges::load`].
    pub(super) fn compare_entry(&self, place: usize, user: &ListedUser) {
        let (id, mark) = (self.accounts[place].id, user.person.password);
        let Some(mut all) = self.compare_level(place, user) else { return };
        match all.known.binary_search_by_key(&id, |known| known.account) {
            Ok(at) if all.known[at].covers(mark) => {}
            Ok(_) => all.changes.entry(id).or_default().password = Some(mark),
            Err(_) => all.first_looks.push((id, mark)),
        }
    }

    /// For a search. The password is compared when it is saved.
    pub(super) fn follow_entry(&self, place: usize, user: &ListedUser) {
        if let Some(mut all) = self.compare_level(place, user) {
            all.changes.entry(self.accounts[place].id).or_default().password = Some(user.person.password);
        }
    }

    /// `None` for another directory's copy of the entry.
    fn compare_level(&self, place: usize, user: &ListedUser) -> Option<RefMut<'_, EntryChanges>> {
        let (account, level, mut all) = (&self.accounts[place], user.membership.level, self.entry_changes.borrow_mut());
        let home = account.entry.as_ref().and_then(|entry| self.engine.directories.named(&entry.directory));
        if home.is_some_and(|home| home.name() != user.person.link.directory) {
            return None;
        }
        // Whoever is not admitted is the guard's business.
        if account.is_root != (level == Level::Root) && user.person.admit(&user.membership, self.now).is_ok() {
            all.changes.entry(account.id).or_default().level = Some(level);
        }
        Some(all)
    }

    /// An account whose directory's name has left the settings takes the name of the directory that has its entry. If
    /// one has most entries of the old name, it was renamed, and those who have left it follow too.
    pub(super) fn follow_renames(&mut self) {
        let found_in = |entry_state: &EntryState| Some(entry_state.facts()?.listed.directory);
        let mut old_names: HashMap<Arc<str>, Vec<usize>> = HashMap::new();
        for (place, account) in self.accounts.iter().enumerate() {
            if let Some(entry) = account.entry.as_ref().filter(|entry| entry.id.is_global())
                && self.engine.directories.named(&entry.directory).is_none()
            {
                old_names.entry(Arc::clone(&entry.directory)).or_default().push(place);
            }
        }
        let names: Vec<Arc<str>> = self.engine.directories.iter().map(|directory| directory.name().into()).collect();
        for places in old_names.into_values() {
            let count =
                |index| places.iter().filter(|place| found_in(&self.entry_states[**place]) == Some(index)).count();
            let staying = places.iter().filter(|place| !self.has_left(&self.accounts[**place])).count();
            let renamed = (0..names.len()).find(|index| count(*index) * 2 > staying);
            for &place in &places {
                let (account, home) = (&mut self.accounts[place], found_in(&self.entry_states[place]).or(renamed));
                let Some((entry, home)) = account.entry.as_mut().zip(home) else { continue };
                entry.directory = Arc::clone(&names[home]);
                let changes = &mut self.entry_changes.get_mut().changes;
                changes.entry(account.id).or_default().directory = Some(names[home].to_string());
            }
        }
    }

    pub async fn save_entry_changes(&mut self) -> Result<(), Unavailable> {
        let (context, EntryChanges { first_looks, changes, .. }) = (&self.engine.context, self.entry_changes.take());
        let admission = &context.identity.admission;
        let saving =
            changes.iter().map(async |(account, change)| admission.follow_entry(*account, change).await.map(drop));
        stream::iter(saving).buffer_unordered(COMMITS_AT_ONCE).try_collect::<()>().await?;
        for some in first_looks.chunks(1000) {
            let notes = some.iter().map(|(account, mark)| admission.noting_password(*account, *mark));
            context.commit_all(notes.collect::<Result<_, _>>()?).await?;
        }
        Ok(())
    }
}
