//! What a suspension leaves undone on Tinode. It goes on pushing messages to the user, and stops everyone from posting
//! in the groups that they own. So their chats are muted, and chatauth's own user keeps their groups.
//!
//! The work comes in small parts, since others must not wait for someone with thousands of chats. Each is safe to repeat.

use std::time::Instant;

use chatauth_tinode::{Connection, Error, Listing};

use super::session::RootSession;
use crate::records::LeftGroup;

const LONGEST_NAME: usize = 40;
const FULL: &str = "it is full";

/// How far the work for one user has come. A method that returns a `bool` says whether it was done in time.
pub(crate) struct Leaver {
    user: String,
    listing: Listing,
    /// Those of the user's groups that they may own, or may have owned.
    unseen: Vec<String>,
    /// The groups that we have joined, in order to keep them.
    joined: Vec<LeftGroup>,
    chats: Vec<String>,
    /// The groups that have no owner who can look after them.
    pub groups: Vec<LeftGroup>,
    /// The first refusal. One chat that cannot be changed is no reason to leave the others.
    pub refusal: Option<Error>,
}

impl Leaver {
    pub fn new(uid: &str, known: &[LeftGroup]) -> Self {
        Self {
            user: format!("usr{uid}"),
            listing: Listing::default(),
            unseen: known.iter().map(|group| group.id.clone()).collect(),
            joined: Vec::new(),
            chats: Vec::new(),
            groups: Vec::new(),
            refusal: None,
        }
    }

    /// Finds the user's groups, and joins those that we must keep.
    pub async fn prepare(&mut self, root: &RootSession, until: Instant) -> Result<bool, Error> {
        self.list(root, until).await?;
        while let Some(id) = self.unseen.pop_if(|_| Instant::now() < until) {
            let found = root.with(async |connection| join_if_theirs(connection, &id, &self.user).await).await;
            match self.unless_refused(found)?.flatten() {
                Some(group) if !group.is_kept && group.refusal.is_none() => self.joined.push(group),
                group => self.groups.extend(group),
            }
        }
        Ok(self.listing.is_whole() && self.unseen.is_empty())
    }

    pub fn has_groups_to_keep(&self) -> bool {
        !self.joined.is_empty()
    }

    /// The user must not be suspended meanwhile.
    pub async fn keep_groups(&mut self, root: &RootSession, until: Instant) -> Result<(), Error> {
        while let Some(group) = self.joined.pop_if(|_| Instant::now() < until) {
            let refusal = refusal(root.with(async |connection| connection.keep(&group.id, &self.user).await).await)?;
            self.groups.push(LeftGroup { is_kept: refusal.is_none(), refusal, ..group });
        }
        Ok(())
    }

    pub async fn mute(&mut self, root: &RootSession, until: Instant) -> Result<bool, Error> {
        while let Some(chat) = self.chats.pop_if(|_| Instant::now() < until) {
            let muted = root.with(async |connection| connection.mute(&self.user, &chat).await).await;
            self.unless_refused(muted)?;
        }
        Ok(self.chats.is_empty())
    }

    /// Gives the user the groups that we still keep for them, and unmutes what we muted.
    pub async fn restore(&mut self, root: &RootSession, until: Instant) -> Result<bool, Error> {
        self.list(root, until).await?;
        while let Some(id) = self.unseen.pop_if(|_| Instant::now() < until) {
            let left = root.with(async |connection| give_back(connection, &id, &self.user).await).await;
            let left = self.unless_refused(left)?.flatten();
            self.groups.extend(left);
        }
        while let Some(chat) = self.chats.pop_if(|_| Instant::now() < until) {
            let unmuted = root.with(async |connection| connection.unmute(&self.user, &chat).await).await;
            self.unless_refused(unmuted)?;
        }
        Ok(self.listing.is_whole() && self.unseen.is_empty() && self.chats.is_empty())
    }

    async fn list(&mut self, root: &RootSession, until: Instant) -> Result<(), Error> {
        if self.listing.is_whole() {
            return Ok(());
        }
        let read = async |connection: &mut Connection| {
            connection.list_subscriptions(&self.user, self.listing.clone(), until).await
        };
        self.listing = root.with(read).await?;
        // Nobody else writes to the user's notes.
        for (topic, rights) in self.listing.topics().filter(|(topic, _)| self.listing.is_whole() && *topic != "slf") {
            self.chats.push(topic.to_owned());
            if topic.starts_with("grp") && rights.given.contains(['O', 'A']) {
                self.unseen.push(topic.to_owned());
            }
        }
        self.unseen.sort();
        self.unseen.dedup();
        Ok(())
    }

    fn unless_refused<T>(&mut self, outcome: Result<T, Error>) -> Result<Option<T>, Error> {
        match outcome {
            Err(refusal @ Error::Refused { .. }) => {
                self.refusal.get_or_insert(refusal);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

impl LeftGroup {
    /// Whether it has been deleted, or has got a new owner, since the user with this uid left it.
    pub async fn is_settled(&self, root: &RootSession, uid: &str) -> Result<bool, Error> {
        let user = format!("usr{uid}");
        let is_left = async |connection: &mut Connection| {
            Ok(connection.keeps(&self.id, &user).await? || connection.is_owner(&self.id, &user).await?)
        };
        Ok(!root.with(is_left).await?)
    }

    /// Returns why Tinode refused, if it did. Unless we keep the group, its owner must not be suspended meanwhile.
    pub async fn give(&self, root: &RootSession, owner: &str, heir: &str) -> Result<Option<String>, Error> {
        let (owner, heir) = ((!self.is_kept).then(|| format!("usr{owner}")), format!("usr{heir}"));
        refusal(root.with(async |connection| connection.give_group(&self.id, owner.as_deref(), &heir).await).await)
    }
}

async fn join_if_theirs(connection: &mut Connection, id: &str, user: &str) -> Result<Option<LeftGroup>, Error> {
    let is_kept = connection.keeps(id, user).await?;
    if !is_kept && !connection.is_owner(id, user).await? {
        return Ok(None);
    }
    let group = connection.group(id).await?;
    if !is_kept && !group.has_others {
        return Ok(None);
    }
    let refusal = if is_kept { None } else { refusal(connection.join_to_keep(id, user).await)? };
    Ok(Some(LeftGroup { id: id.to_owned(), name: shortened(group.name), is_kept, refusal, heir: None }))
}

/// Returns the group if it stays with us.
async fn give_back(connection: &mut Connection, id: &str, user: &str) -> Result<Option<LeftGroup>, Error> {
    let Some(refusal) = refusal(connection.give_back(id, user).await)? else { return Ok(None) };
    let name = shortened(connection.group(id).await?.name);
    Ok(Some(LeftGroup { id: id.to_owned(), name, is_kept: true, refusal: Some(refusal), heir: None }))
}

fn refusal(outcome: Result<(), Error>) -> Result<Option<String>, Error> {
    match outcome {
        Err(Error::Refused { code: 422, .. }) => Ok(Some(FULL.to_owned())),
        Err(refusal @ Error::Refused { code: 400 | 402.., .. }) => Ok(Some(refusal.to_string())),
        outcome => outcome.map(|()| None),
    }
}

fn shortened(name: Option<String>) -> String {
    name.unwrap_or_default().chars().filter(|letter| !letter.is_control()).take(LONGEST_NAME).collect()
}
