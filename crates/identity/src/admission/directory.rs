//! Accounts whose password, name and groups a directory decides.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Admission, EntryChange};
use crate::accounts::editor::Revokes;
use crate::directory::{Directories, Directory, DirectorySettings, Membership, Person, Photo};
use crate::model::{Account, AccountId, AccountKey, Level};
use crate::sessions::cut_offs::Cause;
use crate::storage::db::{OnTaken, saving};
use crate::store::{Change, Index, StoreError};
use crate::time::Timestamp;
use crate::{AccountError, LoginError, Refusal};

/// How long a token is honoured before its user is looked up again.
const RECHECK_AFTER: Duration = Duration::from_secs(30);
const MOST_RECHECKED: usize = 100_000;

/// The directory users who were recently admitted: until when, and at which level.
#[derive(Default)]
pub(crate) struct Rechecked(Mutex<HashMap<AccountId, (Timestamp, Level)>>);

/// Whom an operator means by a login that both a local account and a directory user have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PreferredSource {
    Local,
    /// The one who can log in. The local account is displaced, as it would be by that login.
    Directory,
}

impl Admission {
    /// The account of a person whom the directory has accepted. It is unsaved until something needs
    /// storing, so a login of someone whom we have never linked writes nothing.
    pub(crate) async fn admit(&self, person: &Person, membership: &Membership) -> Result<Account, LoginError> {
        person.admit(membership, self.db.now())?;
        let account = self.account_of(person, membership).await?;
        account.usable(self.db.now())?;
        Ok(account)
    }

    /// Brings the stored account up to date with its entry, and takes its login from any other
    /// account: a leaver's, or a local one.
    async fn account_of(&self, person: &Person, membership: &Membership) -> Result<Account, LoginError> {
        // The account as it may be used if the store takes no write.
        let unsaved = Mutex::new(None);
        let plan = || async {
            let holder = self.db.account(&AccountKey::Login(person.login.clone())).await?;
            let (stored, rival) = match holder {
                Some(holder) if holder.entry_ref().is_some_and(|entry_ref| entry_ref.entry == person.link.entry) => {
                    (Some(holder), None)
                }
                rival => (self.db.account(&AccountKey::Entry(person.link.entry.clone())).await?, rival),
            };
            if let Some(entry_ref) = stored.as_ref().and_then(Account::entry_ref)
                && entry_ref.directory != person.link.directory
                && let Some(former) = self.directories.named(&entry_ref.directory)
                // If it is gone from there, it has moved.
                && Box::pin(former.find_entry(entry_ref)).await?.is_some()
            {
                return Err(LoginError::Ambiguous(vec![format!(
                    "the same id in directories {} and {}",
                    entry_ref.directory, person.link.directory
                )]));
            }
            let account = person.account(membership, stored.clone(), self.db.now());
            if stored.is_none() {
                self.unsaved.remember(person);
            }
            if rival.is_none() && stored.as_ref().is_none_or(|stored| *stored == account) {
                return Ok((Vec::new(), Vec::new(), (account, None)));
            }
            let (revocation, records) = match &stored {
                Some(stored) if account.level < stored.level => {
                    Box::pin(self.editor.revocation(stored, &Revokes::Sessions(Cause::Level))).await?
                }
                Some(stored) => {
                    // Only a level that was stored can be seen to fall.
                    *unsaved.lock() = rival.is_none().then(|| Account { level: stored.level, ..account.clone() });
                    Default::default()
                }
                None => (Vec::new(), self.first_password(&account)?),
            };
            let (changes, account) = saving(account, revocation);
            let displaced = rival.clone().map(|rival| Change::from(Account { displaced: true, ..rival }));
            Ok((displaced.into_iter().chain(changes).collect(), records, (account, rival)))
        };
        let plan = || {
            unsaved.lock().take();
            plan()
        };
        let (account, rival) = match self.db.commit_planned_with(OnTaken::Retry, plan).await {
            Err(outage @ LoginError::Unavailable(_)) => return unsaved.lock().take().ok_or(outage),
            outcome => outcome?,
        };
        if let Some(rival) = rival {
            tracing::warn!(login = rival.login.as_str(), id = %rival.id, "a directory user has taken this account's login");
        }
        Ok(account)
    }

    /// Saves an account that a login made up, or finds the one that a racing login saved.
    pub async fn stored(&self, account: Account) -> Result<Account, AccountError> {
        let Some(entry_ref) = account.entry_ref().filter(|_| account.revision == 0) else { return Ok(account) };
        let key = AccountKey::Entry(entry_ref.entry.clone());
        let records = self.first_password(&account)?;
        let (changes, account) = saving(account, []);
        match self.db.commit_with(changes, records).await {
            Err(StoreError::Taken(index @ (Index::Entry | Index::Login))) => {
                self.db.account(&key).await?.ok_or(AccountError::Taken(index))
            }
            saved => Ok(saved.map(|()| account)?),
        }
    }

    /// The person's stored account, as after a login.
    #[doc(hidden)]
    pub async fn store_person(&self, person: &Person, membership: &Membership) -> Result<Account, AccountError> {
        self.stored(self.account_of(person, membership).await?).await
    }

    /// Turns an operator's name for an account into a key. A directory user who has never logged in
    /// gets an account now, so that they can be suspended beforehand.
    pub async fn locate(&self, key: AccountKey, preferred: PreferredSource) -> Result<AccountKey, AccountError> {
        let AccountKey::Login(login) = &key else { return Ok(key) };
        let holder = self.db.account(&key).await?;
        if self.directories.is_empty()
            || (preferred == PreferredSource::Local
                && holder.as_ref().is_some_and(|holder| holder.entry_ref().is_none()))
        {
            return Ok(key);
        }
        let lookup = match self.directories.look_up(login.as_str(), |_| holder.is_none()).await {
            Err(_) if holder.is_some() => return Ok(key),
            lookup => lookup?,
        };
        match (lookup.found, lookup.outage) {
            (Some((directory, person)), None) => {
                Ok(AccountKey::Id(self.store_person(&person, &self.membership(directory, &person).await?).await?.id))
            }
            (_, Some(cause)) if holder.is_none() => Err(cause.into()),
            _ => Ok(key),
        }
    }

    /// The directory's present view of an account, if it still admits the person.
    pub(crate) async fn look_again(&self, account: &Account) -> Result<(&Directory, Person, Membership), LoginError> {
        let gone = || LoginError::DirectoryDenied("the user is no longer there");
        let (directory, person) =
            self.directories.follow(account.entry_ref().ok_or_else(gone)?).await?.ok_or_else(gone)?;
        let membership = self.membership(directory, &person).await?;
        person.admit(&membership, self.db.now())?;
        Ok((directory, person, membership))
    }

    /// Whether the account is known to be shut out, here or by its directory. An outage shows nothing.
    pub(crate) async fn is_leaver(&self, account: &Account) -> bool {
        if account.entry_ref().is_none() || account.usable(self.db.now()).is_err() {
            return true;
        }
        self.directories.templated().is_none()
            && self.look_again(account).await.is_err_and(|error| !matches!(error.refusal(), Refusal::Unavailable(_)))
    }

    /// [`Self::recheck`] without the rule on second factors, for someone who may be about to enrol one.
    pub(crate) async fn recheck_state(&self, account: Account) -> Result<Account, LoginError> {
        let now = self.db.now();
        account.usable(now)?;
        if let Some(owner) = account.owner {
            let owner = self.db.account(&AccountKey::Id(owner)).await?.filter(|owner| owner.owner.is_none());
            let owner = owner.ok_or(LoginError::Suspended)?;
            match Box::pin(self.recheck(owner.clone())).await {
                // The owner's new password ends the owner's tokens alone.
                Err(LoginError::UnknownToken) => Box::pin(self.recheck(owner)).await?,
                outcome => outcome?,
            };
        }
        if account.entry_ref().is_none() {
            return if self.local_accounts { Ok(account) } else { Err(LoginError::UnknownLogin) };
        }
        if let Some(&(until, level)) = self.rechecked.0.lock().get(&account.id)
            && now < until
            && !account.displaced
        {
            return Ok(Account { level, ..account });
        }
        let (account, end) = Box::pin(self.refreshed(account)).await?;
        let mut rechecked = self.rechecked.0.lock();
        if rechecked.len() >= MOST_RECHECKED {
            rechecked.clear();
        }
        rechecked.insert(account.id, (now.plus(RECHECK_AFTER).min(end), account.level));
        Ok(account)
    }

    /// Makes the next check of this account ask its directory.
    pub(crate) fn forget_recheck(&self, account: AccountId) {
        self.rechecked.0.lock().remove(&account);
        self.second_factor.forget(account);
    }

    /// The account at its present level, and under its present login if a login with that name would lead to it.
    /// It keeps the revision that was read, which a proof may stand on. With it comes the entry's end date.
    async fn refreshed(&self, account: Account) -> Result<(Account, Timestamp), LoginError> {
        let (_, person, membership) = self.look_again(&account).await?;
        let (followed, is_cut_off) = self.follow_password(account.clone(), &person).await?;
        if is_cut_off {
            return Err(LoginError::UnknownToken);
        } else if followed.revision > 0 && followed.level < membership.level {
            // Only a level that was stored can be seen to fall.
            self.follow_entry(account.id, &EntryChange::level(membership.level)).await?;
        }
        let mut account = Account { level: membership.level, ..account };
        let has_moved = account.entry_ref().is_some_and(|stored| stored.directory != person.link.directory);
        if account.displaced || account.login != person.login || has_moved {
            let named = self.directories.look_up(person.spelling(), |_| false).await.ok();
            let named = named.filter(|lookup| lookup.outage.is_none()).and_then(|lookup| lookup.found);
            if named.is_some_and(|(_, named)| named.link.entry == person.link.entry) {
                let Account { login, credential, .. } = self.account_of(&person, &membership).await?;
                account = Account { login, credential, displaced: false, ..account };
            }
        }
        Ok((account, person.expires_at.unwrap_or(Timestamp::MAX)))
    }

    /// Refuses what the settings do not let a chat server do to this account, or to one that we do not hold.
    pub(crate) fn check_allowed(
        &self,
        account: Option<&Account>,
        allows: fn(&DirectorySettings) -> bool,
    ) -> Result<(), AccountError> {
        match account.map(Account::entry_ref) {
            Some(Some(entry_ref))
                if self.directories.of(entry_ref).is_some_and(|directory| allows(directory.settings())) =>
            {
                Ok(())
            }
            Some(Some(_)) => Err(AccountError::DirectoryAccount),
            None if self.directories.iter().any(|directory| allows(directory.settings())) => Ok(()),
            Some(None) | None => self.check_local_accounts(),
        }
    }

    pub fn check_local_accounts(&self) -> Result<(), AccountError> {
        if self.local_accounts { Ok(()) } else { Err(AccountError::NoLocalAccounts) }
    }

    /// The directory's photo of this person. Ask only when it will be sent.
    pub async fn photo(&self, account: &Account) -> Option<Photo> {
        let entry_ref = account.entry_ref()?;
        self.directories.of(entry_ref)?.photo(entry_ref).await
    }

    pub(crate) fn directories(&self) -> &Directories {
        &self.directories
    }

    pub(crate) fn has_local_accounts(&self) -> bool {
        self.local_accounts
    }
}
