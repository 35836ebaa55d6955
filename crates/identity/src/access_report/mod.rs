//! Everyone who may log in, for an auditor. The store is read a page at a time.

mod entries;

use std::collections::HashSet;
use std::sync::Arc;

use serde::Serialize;

use crate::audit::{Event, Source};
use crate::directory::{Directory, Dn};
use crate::model::{Account, AccountId, AccountKey, Credential, GroupName, Level, Login};
use crate::time::Timestamp;
use crate::{AccountError, Identity, Unavailable};
use entries::{Entries, Entry};

const PAGE: usize = 1000;

#[derive(Serialize)]
pub struct Row {
    pub login: Login,
    pub name: Option<String>,
    pub email: Option<String>,
    /// `local`, `bot`, or the directory's name.
    pub source: String,
    /// chatauth's own, and those of a directory that a setting names.
    pub groups: Vec<String>,
    pub level: Level,
    /// `admin` or `help desk`.
    pub console: Option<&'static str>,
    /// `on`, `off`, or `missing` if it is required.
    pub second_factor: &'static str,
    pub expires_at: Option<Timestamp>,
    pub last_seen_at: Option<Timestamp>,
    /// `None` for a directory user who has no account yet.
    pub account: Option<AccountId>,
}

pub struct AccessReport {
    identity: Arc<Identity>,
    groups: Vec<Dn>,
    /// Each of the console's roles, with its groups and those who are named for it.
    roles: Vec<(&'static str, Vec<Dn>, HashSet<AccountId>)>,
    entries: Entries,
    stage: Stage,
}

enum Stage {
    Accounts {
        after: Option<AccountId>,
    },
    /// The last to be reported comes first.
    WithoutAccount(Vec<Entry>),
}

impl AccessReport {
    /// Lists the directories, so it fails if one of them cannot be listed whole.
    pub async fn begin(identity: &Arc<Identity>, source: &Source) -> Result<Self, AccountError> {
        let event = Event::begin(source, "store.access_report", "everyone");
        let work = async {
            let mut groups: Vec<Dn> = Vec::new();
            for group in identity.directories().iter().flat_map(Directory::named_groups).chain(&identity.named_groups) {
                groups.extend((!groups.contains(group)).then(|| group.clone()));
            }
            let (ids, mut roles) = (|named: Vec<Account>| named.iter().map(|it| it.id).collect(), Vec::new());
            if let Some(web) = &identity.web {
                roles.push(("admin", web.admins.listed.clone(), ids(web.admins.named().await?)));
                roles.push(("help desk", web.help_desk.listed.clone(), ids(web.help_desk.named().await?)));
            }
            let entries = entries::list(identity, &groups).await?;
            identity.last_seen.save().await;
            Ok(Self { identity: Arc::clone(identity), groups, roles, entries, stage: Stage::Accounts { after: None } })
        };
        event.finish(work.await)
    }

    /// Some more rows, which may be none. Accounts come oldest first, and then those who have none. `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Vec<Row>>, Unavailable> {
        // The embedded store never makes us wait.
        tokio::task::yield_now().await;
        match &mut self.stage {
            &mut Stage::Accounts { after } => self.accounts(after).await.map(Some),
            Stage::WithoutAccount(entries) if entries.is_empty() => Ok(None),
            Stage::WithoutAccount(entries) => {
                let page = entries.split_off(entries.len().saturating_sub(PAGE));
                Ok(Some(page.iter().rev().filter_map(|entry| self.row(None, Some(entry), &[])).collect()))
            }
        }
    }

    async fn accounts(&mut self, after: Option<AccountId>) -> Result<Vec<Row>, Unavailable> {
        let identity = Arc::clone(&self.identity);
        let (accounts, mut rows) = (identity.db.accounts(after, PAGE).await?, Vec::new());
        let (own, seen) = (identity.groups.of_page(after, PAGE).await?, identity.last_seen.of_page(after, PAGE).await?);
        for account in &accounts {
            if let Some(entry) = account.entry_ref().and_then(|link| self.entries.by_id.get_mut(&link.entry)) {
                entry.has_account = true;
            }
            let row = self.row_of(account, own.get(&account.id).map_or(&[], Vec::as_slice));
            if row.is_some() && self.is_owner_admitted(account).await? {
                rows.extend(row.map(|row| Row { last_seen_at: seen.get(&account.id).copied(), ..row }));
            }
        }
        self.stage = if let Some(last) = accounts.get(PAGE - 1) {
            Stage::Accounts { after: Some(last.id) }
        } else {
            let entries = std::mem::take(&mut self.entries.by_id).into_values();
            let mut rest: Vec<Entry> = entries.filter(|entry| !entry.has_account).collect();
            rest.sort_by(|one, other| other.login.cmp(&one.login));
            Stage::WithoutAccount(rest)
        };
        Ok(rows)
    }

    async fn is_owner_admitted(&self, account: &Account) -> Result<bool, Unavailable> {
        let Some(owner) = account.owner else { return Ok(true) };
        let Some(owner) = self.identity.db.account(&AccountKey::Id(owner)).await? else { return Ok(false) };
        Ok(self.row_of(&owner, &self.identity.groups.of(owner.id).await?).is_some())
    }

    fn row_of(&self, account: &Account, own: &[GroupName]) -> Option<Row> {
        account.usable(self.identity.now()).ok()?;
        let entry = match &account.credential {
            Credential::Directory(link) => Some(self.entries.by_id.get(&link.entry)?),
            _ if account.displaced || !self.identity.admission.has_local_accounts() => return None,
            // The login leads to the directory, but an address or a provider may still lead to the account.
            _ if self.entries.logins.contains_key(&account.login)
                && account.addresses.is_empty()
                && account.subjects.is_empty() =>
            {
                return None;
            }
            _ => None,
        };
        self.row(Some(account), entry, own)
    }

    /// `None` if the entry's directory does not admit someone in these groups.
    fn row(&self, account: Option<&Account>, entry: Option<&Entry>, own: &[GroupName]) -> Option<Row> {
        let theirs = entry.iter().flat_map(|entry| &entry.groups).map(|place| self.groups[*place].clone());
        let groups: Vec<Dn> = theirs.chain(own.iter().map(Dn::own)).collect();
        let is_bot = account.is_some_and(|account| account.owner.is_some());
        let (login, name, email, source, level) = if let Some(Entry { login, name, email, directory, .. }) = entry {
            let directory = self.identity.directories().iter().nth(*directory)?;
            let membership = Some(directory.membership_in(&groups)).filter(|membership| membership.admitted)?;
            // A login that several entries have is refused.
            self.entries.logins.get(login).filter(|holders| **holders == 1)?;
            (login, name, email, directory.name(), membership.level)
        } else {
            let Account { login, name, email, level, .. } = account?;
            let level = if self.identity.groups.make_root(own) { Level::Root } else { *level };
            (login, name, email, if is_bot { "bot" } else { "local" }, level)
        };
        let id = account.map(|account| account.id);
        let role = self.roles.iter().find(|(_, listed, named)| {
            id.is_some_and(|id| named.contains(&id)) || listed.iter().any(|group| groups.contains(group))
        });
        let second_factor = match account {
            Some(account) if account.has_second_factor() => "on",
            _ if !is_bot && self.identity.admission.second_factor.covers_member_of(&groups) => "missing",
            _ => "off",
        };
        let ends = [account.and_then(|account| account.expires_at), entry.and_then(|entry| entry.expires_at)];
        Some(Row {
            login: login.clone(),
            name: name.clone(),
            email: email.clone(),
            source: source.to_owned(),
            groups: groups.iter().map(ToString::to_string).collect(),
            level,
            console: role.map(|(role, ..)| *role),
            second_factor,
            expires_at: ends.into_iter().flatten().min(),
            last_seen_at: None,
            account: id,
        })
    }
}
