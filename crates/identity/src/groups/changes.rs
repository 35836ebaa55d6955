//! Making and deleting groups of our own, and changing their members.

use std::slice::from_ref;

use parking_lot::RwLock;

use super::{Groups, Joined, OwnGroup};
use crate::accounts::editor::Revokes;
use crate::audit::{self, Event, Source};
use crate::directory::Dn;
use crate::model::{Account, AccountId, AccountKey, GroupName};
use crate::sessions::cut_offs::Cause;
use crate::storage::db::{OnTaken, saving};
use crate::storage::records::{RecordChange, Records, Stored};
use crate::store::StoreError;
use crate::{AccountError, PolicyError, Unavailable};

const MOST_PER_ACCOUNT: usize = 400;
const NO_MEMBER: PolicyError = PolicyError::Profile("neither a bot nor chatauth's own account can be in a group");
const NOT_BY_CONSUMER: PolicyError =
    PolicyError::Profile("this group's members are admins; add them on the command line or in the console");

type Watcher = Box<dyn Fn(&Records, AccountId) -> Result<RecordChange, Unavailable> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Watchers(RwLock<Vec<Watcher>>);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum GroupError {
    #[error("there is no group {0}; create it first")]
    Missing(GroupName),
    #[error("the group {0} exists already")]
    Exists(GroupName),
    #[error(transparent)]
    Account(AccountError),
}

impl<E: Into<AccountError>> From<E> for GroupError {
    fn from(error: E) -> Self {
        Self::Account(error.into())
    }
}

impl audit::Failure for GroupError {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Account(error) if error.is_outage())
    }
}

impl Groups {
    /// From now on, each commit of this process that changes an account's groups also makes the change that `watcher`
    /// names.
    pub fn watch(
        &self,
        watcher: impl Fn(&Records, AccountId) -> Result<RecordChange, Unavailable> + Send + Sync + 'static,
    ) {
        self.watchers.0.write().push(Box::new(watcher));
    }

    pub async fn create(&self, source: &Source, name: &GroupName) -> Result<(), GroupError> {
        let event = Event::begin(source, "group.create", name);
        let plan = || async {
            let stored = self.records.get::<OwnGroup>(name.as_str()).await?;
            if stored.value.is_some() {
                return Err(GroupError::Exists(name.clone()));
            }
            Ok((vec![self.records.replace(&stored, &OwnGroup { name: name.clone() })?], ()))
        };
        event.finish(self.records.commit_planned(plan).await)
    }

    /// Takes each member out first. If that is cut off, the group still exists, and can be deleted again.
    pub async fn delete(&self, source: &Source, name: &GroupName) -> Result<(), GroupError> {
        let event = Event::begin(source, "group.delete", name);
        // Adding a member saves the group, so one who is added meanwhile makes this start again.
        let plan = || async {
            let stored = self.existing(name).await?;
            for member in self.members(name).await? {
                match self.remove(source, name, &AccountKey::Id(member)).await {
                    Ok(_) | Err(GroupError::Account(AccountError::NotFound)) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok((self.records.remove(&stored).into_iter().collect(), ()))
        };
        event.finish(self.records.commit_planned(plan).await)
    }

    /// It is no error that the account is a member already.
    pub async fn add(&self, source: &Source, name: &GroupName, key: &AccountKey) -> Result<Account, GroupError> {
        let plan = || async {
            let account = self.db.existing_account(key).await?;
            Ok((self.joining(source, &account, from_ref(name)).await?, account))
        };
        let outcome = Box::pin(self.records.commit_planned(plan)).await;
        self.finish(source, "group.add", name, key, outcome)
    }

    /// Whoever is root no longer is signed out, since their tokens carry that level.
    pub async fn remove(&self, source: &Source, name: &GroupName, key: &AccountKey) -> Result<Account, GroupError> {
        let plan = || async {
            self.existing(name).await?;
            let account = self.db.existing_account(key).await?;
            let stored = self.records.get::<Joined>(&account.id.to_string()).await?;
            let mut groups = stored.value.as_ref().map(|joined| joined.groups.clone()).unwrap_or_default();
            let Some(at) = groups.iter().position(|group| group == name) else {
                return Ok((Vec::new(), Vec::new(), account));
            };
            groups.remove(at);
            let was_root = self.make_root(from_ref(name)) && !self.make_root(&groups);
            let revokes = if was_root { Revokes::Sessions(Cause::Level) } else { Revokes::Nothing };
            let (revocation, mut records) = self.editor.revocation(&account, &revokes).await?;
            records.extend(self.regrouping(&stored, account.id, groups)?);
            let (changes, account) = saving(account, revocation);
            Ok((changes, records, account))
        };
        let outcome = Box::pin(self.db.commit_planned_with(OnTaken::Fail, plan)).await;
        self.finish(source, "group.remove", name, key, outcome)
    }

    /// The changes that put the account into these groups.
    pub(crate) async fn joining(
        &self,
        source: &Source,
        account: &Account,
        names: &[GroupName],
    ) -> Result<Vec<RecordChange>, GroupError> {
        let (stored, mut changes) = (self.records.get::<Joined>(&account.id.to_string()).await?, Vec::new());
        let mut groups = stored.value.as_ref().map(|joined| joined.groups.clone()).unwrap_or_default();
        for name in names {
            let group = self.existing(name).await?;
            let Err(at) = groups.binary_search(name) else { continue };
            if account.owner.is_some() || account.id == AccountId::SERVICE {
                return Err(NO_MEMBER.into());
            } else if source.door == "admin" && source.caller.is_some() && self.of_admins.contains(&Dn::own(name)) {
                return Err(NOT_BY_CONSUMER.into());
            } else if groups.len() >= MOST_PER_ACCOUNT {
                return Err(PolicyError::Profile("an account can be in at most 400 groups").into());
            }
            groups.insert(at, name.clone());
            changes.push(self.records.replace(&group, &OwnGroup { name: name.clone() })?);
        }
        if !changes.is_empty() {
            changes.extend(self.regrouping(&stored, account.id, groups)?);
        }
        Ok(changes)
    }

    fn regrouping(
        &self,
        stored: &Stored<Joined>,
        account: AccountId,
        groups: Vec<GroupName>,
    ) -> Result<Vec<RecordChange>, StoreError> {
        let change = if groups.is_empty() {
            self.records.remove(stored)
        } else {
            Some(self.records.replace(stored, &Joined { account, groups })?)
        };
        let watchers = self.watchers.0.read();
        let notes = watchers.iter().map(|watcher| watcher(&self.records, account));
        Ok(change.into_iter().map(Ok).chain(notes).collect::<Result<_, _>>()?)
    }

    pub(super) async fn existing(&self, name: &GroupName) -> Result<Stored<OwnGroup>, GroupError> {
        let stored = self.records.get::<OwnGroup>(name.as_str()).await?;
        if stored.value.is_some() { Ok(stored) } else { Err(GroupError::Missing(name.clone())) }
    }

    fn finish(
        &self,
        source: &Source,
        action: &'static str,
        name: &GroupName,
        key: &AccountKey,
        outcome: Result<Account, GroupError>,
    ) -> Result<Account, GroupError> {
        match &outcome {
            Ok(account) => {
                self.admission.forget_recheck(account.id);
                audit::record(source, action, account.login.as_str(), Ok(name.as_str()));
            }
            Err(error) => audit::record(source, action, &key.to_string(), Err(error)),
        }
        outcome
    }
}
