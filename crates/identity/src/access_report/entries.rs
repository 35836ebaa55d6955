//! The directories' people, read once for a whole report.

use std::collections::HashMap;

use crate::directory::{Directories, Dn, ListedUser, Membership};
use crate::model::{EntryId, Login};
use crate::time::Timestamp;
use crate::{Identity, Unavailable};

/// Someone whose entry is neither disabled nor expired.
pub(super) struct Entry {
    pub login: Login,
    pub name: Option<String>,
    pub email: Option<String>,
    pub expires_at: Option<Timestamp>,
    /// Its place among the directories.
    pub directory: usize,
    /// Their places among the groups that were asked about.
    pub groups: Vec<usize>,
    pub has_account: bool,
}

#[derive(Default)]
pub(super) struct Entries {
    pub by_id: HashMap<EntryId, Entry>,
    /// How many entries have each login, disabled ones included.
    pub logins: HashMap<Login, usize>,
}

pub(super) async fn list(identity: &Identity, groups: &[Dn]) -> Result<Entries, Unavailable> {
    // With connections of their own, so that no login waits behind a listing.
    let settings: Vec<_> = identity.directories().iter().map(|directory| directory.settings().clone()).collect();
    let (directories, now) = (Directories::new(&settings, false).map_err(Unavailable::new)?, identity.now());
    let (mut entries, in_groups) = (Entries::default(), Membership { admitted: true, ..Membership::default() });
    for (place, directory) in directories.iter().enumerate() {
        let held = groups.iter().cloned().enumerate().filter(|(_, group)| directory.may_hold(group));
        let (places, asked): (Vec<usize>, Vec<Dn>) = held.unzip();
        let each = |user: ListedUser| {
            *entries.logins.entry(user.person.login.clone()).or_default() += 1;
            if user.person.admit(&in_groups, now).is_ok() {
                let found = places.iter().zip(&user.in_groups).filter(|(_, is_in)| **is_in == Some(true));
                let entry = Entry {
                    login: user.person.login,
                    name: user.person.name,
                    email: user.person.email,
                    expires_at: user.person.expires_at,
                    directory: place,
                    groups: found.map(|(place, _)| *place).collect(),
                    has_account: false,
                };
                entries.by_id.insert(user.person.link.entry, entry);
            }
        };
        let listing = Box::pin(directory.list_users(&asked, each)).await?;
        for (_, cause) in listing.doubtful_groups {
            tracing::warn!(cause, "the access report leaves a group out");
        }
    }
    Ok(entries)
}
