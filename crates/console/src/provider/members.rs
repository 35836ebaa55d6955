//! Finds those who are signed in to a client, and are no longer in its `groups`.

use std::collections::{HashMap, HashSet};

use chatauth_identity::directory::{Directories, Directory, Dn, ListedUser};
use chatauth_identity::model::{AccountId, EntryId, EntryRef};
use chatauth_identity::{Identity, Unavailable};

use super::grants::Grant;
use super::settings::ClientSettings;

const PAGE: usize = 1000;

/// The accounts of one directory that are signed in.
type SignedIn = HashMap<EntryId, (AccountId, EntryRef)>;

pub(super) struct Members {
    groups: Vec<Dn>,
    /// With connections of their own, so that no login waits behind a listing.
    directories: Directories,
}

impl Members {
    /// `None` for a client without `groups`. Makes no connection.
    pub fn of(client: &ClientSettings, directories: &Directories) -> Result<Option<Self>, String> {
        if client.groups.is_empty() {
            return Ok(None);
        }
        let settings: Vec<_> = directories.iter().map(|directory| directory.settings().clone()).collect();
        Ok(Some(Self { groups: client.groups.clone(), directories: Directories::new(&settings, false)? }))
    }

    /// Hands over each who is surely outside. An error says why some could not be judged.
    pub async fn each_outsider(
        &self,
        identity: &Identity,
        client: &str,
        take: impl AsyncFn(AccountId) -> Result<(), Unavailable>,
    ) -> Result<(), Unavailable> {
        let mut waiting = HashSet::new();
        let note = |_, grant: Grant| waiting.extend((grant.client == client).then_some(grant.account));
        identity.records.each("", note).await?;
        let (mut by_directory, mut after) = (HashMap::<&str, SignedIn>::new(), None);
        let own: Vec<Dn> = self.groups.iter().filter(|group| group.is_own()).cloned().collect();
        while !waiting.is_empty() {
            let page = identity.accounts.accounts(after, PAGE).await?;
            let Some(last) = page.last() else { break };
            after = Some(last.id);
            for account in page.iter().filter(|account| waiting.remove(&account.id)) {
                if identity.groups.includes(account, &own).await? {
                    continue;
                }
                let Some(entry) = account.entry_ref().filter(|_| own.len() < self.groups.len()) else {
                    take(account.id).await?;
                    continue;
                };
                if let Some(home) = self.directories.of(entry) {
                    by_directory
                        .entry(home.name())
                        .or_default()
                        .insert(entry.entry.clone(), (account.id, entry.clone()));
                }
            }
            // The embedded store never makes us wait.
            tokio::task::yield_now().await;
        }
        let mut outcome = Ok(());
        for directory in self.directories.iter() {
            if let Some(signed_in) = by_directory.get(directory.name()) {
                outcome = outcome.and(self.ask(identity, directory, signed_in, &take).await);
            }
        }
        outcome.map_err(|cause| Unavailable::new(format_args!("cannot tell who has left its groups: {cause}")))
    }

    async fn ask(
        &self,
        identity: &Identity,
        directory: &Directory,
        signed_in: &SignedIn,
        take: &impl AsyncFn(AccountId) -> Result<(), Unavailable>,
    ) -> Result<(), Unavailable> {
        let groups: Vec<Dn> = self.groups.iter().filter(|group| directory.may_hold(group)).cloned().collect();
        // Whom the directory itself no longer admits is left to sync, whose guard may be holding them.
        let is_outside = |user: &ListedUser| user.in_groups.iter().all(|is_in| *is_in == Some(false));
        let is_admitted = async |user: &ListedUser| {
            let membership = identity.admission.with_own_groups(directory, &user.person, user.membership.clone()).await;
            membership.map(|membership| user.person.admit(&membership, identity.now()).is_ok())
        };
        let mut suspects = Vec::new();
        let note =
            |user: ListedUser| suspects.extend(signed_in.get(&user.person.link.entry).filter(|_| is_outside(&user)));
        let listing = directory.list_users(&groups, note).await?;
        let mut outcome = listing.doubtful_groups.first().map_or(Ok(()), |(_, cause)| Err(Unavailable::new(cause)));
        for (account, entry) in suspects {
            // A group may have changed while it was read.
            match directory.read_user(entry, &groups).await {
                Ok(Some(user)) if is_outside(&user) && is_admitted(&user).await? => take(*account).await?,
                Ok(_) => {}
                Err(cause) => outcome = Err(cause),
            }
        }
        outcome
    }
}
