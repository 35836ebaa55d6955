//! `create_users`: has Tinode make the user of everyone who may log in, by a login that opens no session. It has a
//! connection of its own, so no leaver and no sign-out waits for it.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use chatauth_identity::directory::Person;
use chatauth_identity::model::{Account, AccountKey, EntryId, EntryRef, Login};
use chatauth_identity::{AccountError, Unavailable, adoption};
use chatauth_tinode::{Connection, Error};
use tokio::time::sleep;

use super::Leader;
use super::follow::POLL;
use super::queue::Priority;
use super::worker::Worker;
use crate::account::Summary;
use crate::plan::{DesiredAccess, DirectoryPhoto, DirectoryUser};
use crate::records::Removed;
use crate::report::{Action, Change, Problem};
use crate::target::Kind;
use crate::targets::RootSession;

/// While more users wait for their rooms, no further one is made. So a real first login does not queue behind thousands.
const MOST_WAITING: usize = 20;
const PAUSE_AFTER_OUTAGE: Duration = Duration::from_secs(2);
/// A newcomer who meets this many outages in a row goes to the end of the queue.
const MOST_OUTAGES: u8 = 3;

/// Who may lack a user: accounts, and entries that have none. Each is in it once.
#[derive(Default)]
pub(super) struct Newcomers {
    queue: VecDeque<AccountKey>,
    queued: HashSet<AccountKey>,
    outage: Option<String>,
    refusals: HashMap<AccountKey, Problem>,
}

impl Newcomers {
    pub fn extend(&mut self, keys: impl IntoIterator<Item = AccountKey>) {
        self.queue.extend(keys.into_iter().filter(|key| self.queued.insert(key.clone())));
    }

    fn finish(&mut self, key: &AccountKey, failure: Option<Failure>) {
        self.queue.pop_front();
        self.queued.remove(key);
        self.outage = None;
        self.refusals.remove(key);
        if let Some(Failure::Refused(login, cause)) = failure {
            let problem = Problem::minor(Kind::TINODE.name, format!("no user was made: {cause}")).of(&login);
            self.refusals.insert(key.clone(), problem);
        }
    }

    /// Those who were refused are tried again, and so their problems end once the cause is gone.
    pub fn try_again(&mut self) {
        let refused: Vec<AccountKey> = self.refusals.keys().cloned().collect();
        self.extend(refused);
    }

    /// Each needs a few turns of Tinode's worker.
    pub fn backlog(&self) -> usize {
        self.queue.len() * 2
    }

    pub fn is_busy(&self) -> bool {
        !self.queue.is_empty() && self.outage.is_none()
    }

    pub fn problems(&self) -> Vec<Problem> {
        let cause = self.outage.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
        let waiting = format!("{} people wait for their user{cause}", self.queue.len());
        let waiting = (!self.queue.is_empty()).then(|| Problem::minor(Kind::TINODE.name, waiting));
        self.refusals.values().cloned().chain(waiting).collect()
    }
}

enum Failure {
    Outage(String),
    Refused(Login, String),
}

impl From<Unavailable> for Failure {
    fn from(cause: Unavailable) -> Self {
        Self::Outage(cause.to_string())
    }
}

impl From<AccountError> for Failure {
    fn from(error: AccountError) -> Self {
        Self::Outage(error.to_string())
    }
}

impl Leader {
    /// Returns at once without `create_users`, and otherwise never.
    pub(super) async fn create_users(&self) {
        let worker = self.tinode().filter(|_| self.engine.context.settings.create_users);
        let (Some(worker), Some(root)) = (worker, &self.engine.tinode) else { return };
        let (mut connection, mut outages) = (None, 0);
        loop {
            let next = self.newcomers.borrow().queue.front().cloned();
            let Some(key) = next.filter(|_| worker.is_up()) else {
                // Tinode would drop an idle connection.
                connection = None;
                sleep(POLL).await;
                continue;
            };
            if self.is_crowded(worker) {
                connection.take_if(|connection: &mut Connection| !connection.keep_alive());
                sleep(POLL / 10).await;
                continue;
            }
            let outcome = Box::pin(self.create_user(&key, root, &mut connection)).await;
            if let Err(Failure::Outage(cause)) = outcome {
                (connection, outages) = (None, (outages + 1) % MOST_OUTAGES);
                self.newcomers.borrow_mut().outage = Some(cause);
                self.newcomers.borrow_mut().queue.rotate_left(usize::from(outages == 0));
                sleep(PAUSE_AFTER_OUTAGE).await;
                continue;
            }
            self.newcomers.borrow_mut().finish(&key, outcome.err());
            // The embedded store never makes us wait.
            tokio::task::yield_now().await;
        }
    }

    fn is_crowded(&self, worker: &Worker) -> bool {
        worker.queue.borrow().weight() > MOST_WAITING || self.lookups.borrow().len() > MOST_WAITING
    }

    async fn create_user(
        &self,
        key: &AccountKey,
        root: &RootSession,
        connection: &mut Option<Connection>,
    ) -> Result<(), Failure> {
        let context = &self.engine.context;
        let Some((account, listed)) = self.admit_newcomer(key).await? else { return Ok(()) };
        let secret = context.identity.service_account.secret_to_create(account.id).await?;
        let login = async {
            let mut open = match connection.take() {
                Some(open) => open,
                None => root.server().connect().await?,
            };
            let user = open.login(secret.expose()).await?.user;
            *connection = Some(open);
            root.with(async |root| root.have_seen(&user).await).await.map(|()| user)
        };
        let user = match login.await {
            Ok(user) => user,
            Err(refusal @ Error::Refused { .. }) => {
                // Their own first login may have come first.
                let has_user = context.summary(&AccountKey::Id(account.id)).await?.is_none_or(|it| it.uid.is_some());
                return if has_user { Ok(()) } else { Err(Failure::Refused(account.login, refusal.to_string())) };
            }
            Err(outage) => return Err(Failure::Outage(outage.to_string())),
        };
        let target = Kind::TINODE.name.to_owned();
        self.journal.note(context, Change { target, login: Some(account.login), action: Action::Create, detail: user });
        Ok(self.touch(account.id, Priority::Change, listed.map(Rc::new)).await.map(drop)?)
    }

    /// The stored account, if it is admitted and still lacks a user. Its directory is asked now, as for a login.
    async fn admit_newcomer(&self, key: &AccountKey) -> Result<Option<(Account, Option<DirectoryUser>)>, Failure> {
        let (context, stored) = (&self.engine.context, self.engine.context.account(key).await?);
        if let Some(account) = &stored {
            let (removal, now) = (context.removal(Removed::Access, account.id).await?, context.identity.now());
            let is_due = |it: Summary| {
                it.lacks_user(context) && DesiredAccess::of(&it, removal.as_ref(), now) == DesiredAccess::Admitted
            };
            if !Summary::of(account.clone()).is_some_and(is_due) {
                return Ok(None);
            }
        }
        match (stored, key) {
            (Some(account), _) => match account.entry_ref() {
                Some(link) => self.admit_entry(&link.entry, Some(&account)).await,
                None => Ok(Some((account, None))),
            },
            (None, AccountKey::Entry(entry)) => self.admit_entry(entry, None).await,
            (None, _) => Ok(None),
        }
    }

    async fn admit_entry(
        &self,
        entry: &EntryId,
        stored: Option<&Account>,
    ) -> Result<Option<(Account, Option<DirectoryUser>)>, Failure> {
        let (context, mut outage) = (&self.engine.context, None);
        for source in self.engine.sources() {
            let link =
                EntryRef { directory: source.directory.name().to_owned(), entry: entry.clone(), dn: String::new() };
            if EntryId::new(&link.directory, entry.value()) != *entry {
                continue;
            }
            let user = source.directory.read_user(&link, source.groups()).await;
            let Some(mut user) = user.unwrap_or_else(|cause| outage.replace(cause).and(None)) else { continue };
            if let Some(stored) = stored {
                user = source.with_own_groups(user, &context.own_groups(stored.id).await?);
            }
            if !source.wants_user(&user, context.identity.now()) {
                return Ok(None);
            }
            self.check_login_is_free(&user.person, stored).await?;
            let account = context.identity.admission.store_person(&user.person, &user.membership).await?;
            return Ok(account.uid.is_none().then(|| (account, Some(source.listed(user, DirectoryPhoto::Unknown)))));
        }
        outage.map_or(Ok(None), |cause| Err(cause.into()))
    }

    /// A login takes its name from any other account. Sync takes it only from someone who is shut out, since the other
    /// account may be the same person's, and wait to be adopted. So may that of a recent leaver with the same address.
    async fn check_login_is_free(&self, person: &Person, stored: Option<&Account>) -> Result<(), Failure> {
        let (context, login) = (&self.engine.context, &person.login);
        let holder = context.summary(&AccountKey::Login(login.clone())).await?;
        let Some(holder) = holder.filter(|holder| stored.is_none_or(|stored| stored.id != holder.id)) else {
            return Ok(());
        };
        let removal = context.removal(Removed::Access, holder.id).await?;
        let now = context.identity.now();
        let may_have_new_id = holder.email.as_deref() == person.email.as_deref()
            && removal.as_ref().is_some_and(|removal| removal.at.until(now) < adoption::RECENTLY);
        if !may_have_new_id && matches!(DesiredAccess::of(&holder, removal.as_ref(), now), DesiredAccess::ShutOut(_)) {
            return Ok(());
        }
        let cause =
            "another account has this login. If it is the same person's, run chatauth adopt; otherwise rename it";
        Err(Failure::Refused(login.clone(), cause.to_owned()))
    }
}
