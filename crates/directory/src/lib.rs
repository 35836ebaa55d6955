//! Logins against LDAP and Active Directory. It is internal. Use it as `chatauth_identity::directory`.
#![doc(hidden)]

mod changes;
mod connection;
mod controls;
mod dates;
mod diagnose;
pub mod discovery;
mod display_name;
mod dn;
mod encryption;
mod entry;
mod expansion;
mod failovers;
mod fault;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod grace;
mod groups;
mod health;
mod listing;
mod many;
mod many_groups;
mod own_groups;
mod own_password;
mod pages;
mod password_mark;
mod people_search;
mod person;
mod pool;
mod probe;
mod race;
mod released;
mod reset;
mod schema;
mod search;
mod server;
mod set;
mod settings;
mod template;
mod verdict;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::BoxFuture;

#[doc(hidden)]
pub use changes::{GroupMembers, Name, Report, Silence};
pub use dn::Dn;
pub use listing::{ListedUser, Listing};
#[doc(hidden)]
pub use many_groups::FoundGroup;
#[doc(hidden)]
pub use own_groups::GroupSetting;
pub use password_mark::PasswordMark;
pub use person::{Membership, Person, Photo};
#[doc(hidden)]
pub use released::{GroupSet, Standing};
pub use search::Match;
pub use set::{Directories, Lookup};
pub use settings::{Attributes, DirectorySettings, Preset, PresetName, ServerUrl};

use chatauth_model::passwords::Password;
use chatauth_model::{EntryRef, LoginError, PolicyError, Unavailable};

use failovers::Failovers;
use fault::{Fault, describe};
use pool::Pool;
use race::within;
use schema::{Closeness, Schema};
use server::Role;

/// How far a server's clock may be from ours, or a server behind its peers.
#[doc(hidden)]
pub const CLOCK_SKEW: Duration = Duration::from_mins(5);
/// With a login's own time, this still fits in the time that a request has.
const LONGEST_PHOTO_WAIT: Duration = Duration::from_millis(2500);

pub struct Directory {
    settings: DirectorySettings,
    schema: Schema,
    base: Dn,
    group_base: Dn,
    domains: Vec<String>,
    /// Further names of our domains, which AD tells us.
    forest_domains: OnceLock<Vec<String>>,
    pool: Pool,
    failovers: Failovers,
    grace_binds: Arc<grace::GraceBinds>,
}

impl Directory {
    /// Makes no connection: the service starts whether or not the directory is up.
    fn new(settings: &DirectorySettings) -> Result<Self, String> {
        settings.check()?;
        let base = settings.base_dn.clone().ok_or("base_dn: missing")?;
        let groups = settings.required_groups.iter().chain(&settings.root_groups).chain(&settings.tag_groups);
        let shared = groups.fold(base.clone(), |shared, group| shared.common_base(group).unwrap_or(shared));
        let schema = Schema::new(settings);
        // Before the bind, the typed name is all that finds a second factor or a lock.
        if settings.user_dn_template.as_ref().filter(|_| settings.logon_domain().is_none()).is_some_and(|dn| {
            !dn.to_lowercase().replace(' ', "").contains(&format!("{}={{login}},", schema.login.to_lowercase()))
        }) {
            return Err(format!(
                "user_dn_template: it must hold {}={{login}}; or set attributes.login to the attribute that it names",
                schema.login
            ));
        }
        let labels = base.domain_labels();
        let implied = labels.first().map(|first| [labels.join("."), (*first).to_owned()]);
        let implied = implied.into_iter().flatten().chain(settings.logon_domain().map(str::to_owned));
        Ok(Self {
            schema,
            group_base: settings.group_base_dn.clone().unwrap_or(shared),
            domains: settings.domains.iter().cloned().chain(implied).collect(),
            forest_domains: OnceLock::new(),
            pool: Pool::new(settings)?,
            failovers: Failovers::default(),
            grace_binds: Arc::default(),
            settings: settings.clone(),
            base,
        })
    }

    pub fn name(&self) -> &str {
        &self.settings.name
    }

    pub fn settings(&self) -> &DirectorySettings {
        &self.settings
    }

    /// Each server's URL, and whether it answered when it was last tried.
    pub fn health(&self) -> impl Iterator<Item = (&str, bool)> {
        self.pool.servers.iter().map(|server| (server.url.0.as_str(), server.is_up()))
    }

    fn outage(&self, fault: &Fault) -> Unavailable {
        Unavailable::new(format_args!("directory {}: {fault}", self.name()))
    }

    /// Boxed at once: these futures are large, and would otherwise weigh on every request, directory or not.
    fn bounded<T>(&self, work: impl Future<Output = Result<T, Fault>>) -> impl Future<Output = Result<T, Unavailable>> {
        let work = Box::pin(work);
        async move { within(self.settings.timeout.0, work).await.map_err(|fault| self.outage(&fault)) }
    }

    async fn find(&self, typed: &str, closeness: Closeness) -> Result<Match, Unavailable> {
        self.bounded(self.pool.read(&(self, typed, closeness), |connection, (this, typed, closeness)| {
            Box::pin(this.search_login(connection, typed, *closeness))
        }))
        .await
    }

    pub fn find_entry<'a>(&'a self, link: &'a EntryRef) -> BoxFuture<'a, Result<Option<Person>, Unavailable>> {
        Box::pin(async move {
            self.bounded(self.pool.read(&(self, link), |connection, (this, link)| {
                Box::pin(this.search_entry(connection, link, &this.schema.wanted))
            }))
            .await
        })
    }

    pub fn membership<'a>(&'a self, person: &'a Person) -> BoxFuture<'a, Result<Membership, Unavailable>> {
        Box::pin(async move {
            if let Some(membership) = self.evident_membership(person) {
                return Ok(membership);
            }
            self.bounded(self.pool.read(&(self, person), |connection, (this, person)| {
                Box::pin(this.search_membership(connection, person))
            }))
            .await
        })
    }

    /// Sends exactly one bind, and never repeats it anywhere: directories count failures.
    pub async fn check_password(&self, person: &Person, password: &Password) -> Result<(), LoginError> {
        self.bind_as(person, password).await.map(drop)
    }

    /// Returns whether the password has expired, and may be changed through us while it still binds.
    async fn bind_as(&self, person: &Person, password: &Password) -> Result<bool, LoginError> {
        self.grace_binds.sweep();
        self.bounded(async {
            let mut lease = self.pool.lease(Role::Bind).await?;
            let alarm = lease.alarm();
            let verdict = bind_user(lease.connection(), &person.link.dn, password).await;
            alarm.cancel();
            if matches!(verdict, Ok(Ok(Bound::InGrace))) && self.settings.allow_password_change {
                self.grace_binds.keep(&person.link.dn, password, lease.into_connection());
                return Ok(Ok(true));
            }
            lease.finish_bind(&person.link.dn, verdict.map(|verdict| verdict.map(|_| false)))
        })
        .await?
    }

    /// A login does not fail for want of a photo.
    pub fn photo<'a>(&'a self, link: &'a EntryRef) -> BoxFuture<'a, Option<Photo>> {
        Box::pin(async move {
            if self.schema.photo.is_empty() || self.settings.user_dn_template.is_some() {
                return None;
            }
            let context = (self, link);
            let read = self
                .pool
                .read_briefly(&context, |connection, (this, link)| Box::pin(this.read_photo(connection, &link.dn)));
            let limit = (self.pool.pace.limit / 5 + self.pool.usual_delay()).min(LONGEST_PHOTO_WAIT);
            within(limit, read).await.ok().flatten()
        })
    }

    async fn read_photo(&self, connection: &mut connection::Connection, dn: &str) -> Result<Option<Photo>, Fault> {
        if self.schema.photo.is_empty() {
            return Ok(None);
        }
        let entry = connection.read(dn, schema::ANYTHING, &self.schema.photo).await?;
        Ok(entry.and_then(|entry| Photo::of(&entry, &self.schema)))
    }
}

/// A new password that [`bind_user`] would never send would lock its user out.
fn check_sendable(new: &Password) -> Result<(), PolicyError> {
    if new.expose().contains('\0') {
        Err(PolicyError::Directory("it holds a NUL character".to_owned()))
    } else {
        Ok(())
    }
}

enum Bound {
    Fully,
    /// The password has expired, and binds only a few more times.
    InGrace,
}

async fn bind_user(
    connection: &mut connection::Connection,
    dn: &str,
    password: &Password,
) -> Result<Result<Bound, LoginError>, Fault> {
    // Many servers take an empty password for an anonymous bind, and say yes. Some stop reading at a NUL.
    if password.expose().is_empty() || password.expose().contains('\0') {
        return Ok(Err(LoginError::WrongPassword));
    }
    let result = connection.bind(dn, password).await?;
    let verdict = verdict::of_bind(&result)?;
    // One refusal of ours stands for several of theirs.
    if verdict == Err(LoginError::DirectoryLocked) && !result.text.is_empty() {
        tracing::info!(dn, answer = describe(&result), "the directory refused a user, whatever the password");
    }
    Ok(verdict.map(|()| if verdict::is_grace(&result) { Bound::InGrace } else { Bound::Fully }))
}
