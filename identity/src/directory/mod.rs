//! Logins against LDAP and Active Directory.

mod connection;
mod diagnose;
mod dn;
mod entry;
mod expansion;
mod fault;
mod groups;
mod listing;
mod pages;
mod person;
mod pool;
mod replica;
mod schema;
mod search;
mod set;
mod settings;
mod verdict;

use std::sync::OnceLock;

pub use dn::Dn;
pub use listing::{ListedUser, Listing};
/// The former name of [`Membership`].
pub use person::Membership as Standing;
pub use person::{Membership, Person, Photo};
pub use search::Match;
pub use set::{Directories, Lookup};
pub use settings::{Attributes, DirectorySettings, Preset, ServerUrl};

use crate::model::EntryRef;
use crate::passwords::Password;
use crate::{AccountError, LoginError, PolicyError, Unavailable};
use fault::{Fault, describe};
use pool::{Pool, within};
use replica::Role;
use schema::Schema;

pub struct Directory {
    settings: DirectorySettings,
    schema: Schema,
    base: Dn,
    group_base: Dn,
    domains: Vec<String>,
    netbios_name: OnceLock<Option<String>>,
    pool: Pool,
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
        if settings.user_dn_template.as_ref().is_some_and(|dn| {
            !dn.to_lowercase().replace(' ', "").contains(&format!("{}={{login}},", schema.login.to_lowercase()))
        }) {
            return Err(format!(
                "user_dn_template: it must hold {}={{login}}; or set attributes.login to the attribute that it names",
                schema.login
            ));
        }
        let labels = base.domain_labels();
        let implied = labels.first().map(|first| [labels.join("."), (*first).to_owned()]);
        Ok(Self {
            schema,
            group_base: settings.group_base_dn.clone().unwrap_or(shared),
            domains: settings.domains.iter().cloned().chain(implied.into_iter().flatten()).collect(),
            netbios_name: OnceLock::new(),
            pool: Pool::new(settings)?,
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
        self.pool.replicas.iter().map(|replica| (replica.url.0.as_str(), replica.is_up()))
    }

    fn outage(&self, fault: &Fault) -> Unavailable {
        Unavailable::new(format_args!("directory {}: {fault}", self.name()))
    }

    /// Boxed at once: these futures are large, and would otherwise weigh on every request, directory or not.
    fn bounded<T>(&self, work: impl Future<Output = Result<T, Fault>>) -> impl Future<Output = Result<T, Unavailable>> {
        let work = Box::pin(work);
        async move { within(self.settings.timeout.0, work).await.map_err(|fault| self.outage(&fault)) }
    }

    async fn find(&self, typed: &str) -> Result<Match, Unavailable> {
        self.bounded(
            self.pool.read(&(self, typed), |connection, (this, typed)| Box::pin(this.search_login(connection, typed))),
        )
        .await
    }

    pub async fn find_entry(&self, link: &EntryRef) -> Result<Option<Person>, Unavailable> {
        self.bounded(
            self.pool.read(&(self, link), |connection, (this, link)| Box::pin(this.search_entry(connection, link))),
        )
        .await
    }

    pub async fn membership(&self, person: &Person) -> Result<Membership, Unavailable> {
        if let Some(membership) = self.evident_membership(person) {
            return Ok(membership);
        }
        self.bounded(
            self.pool.read(&(self, person), |connection, (this, person)| {
                Box::pin(this.search_membership(connection, person))
            }),
        )
        .await
    }

    /// The former name of [`Self::find_entry`].
    pub async fn find_link(&self, link: &EntryRef) -> Result<Option<Person>, Unavailable> {
        self.find_entry(link).await
    }

    /// The former name of [`Self::membership`].
    pub async fn standing(&self, person: &Person) -> Result<Membership, Unavailable> {
        self.membership(person).await
    }

    /// Sends exactly one bind, and never repeats it anywhere: directories count failures.
    pub async fn check_password(&self, person: &Person, password: &Password) -> Result<(), LoginError> {
        self.bounded(async {
            let mut lease = self.pool.lease(Role::Bind).await?;
            let verdict = self.bind_user(lease.connection(), &person.link.dn, password).await;
            lease.finish(verdict)
        })
        .await?
    }

    /// A login through `user_dn_template`. With no service account, the user's own bind reads the
    /// entry, and the photo too if `wants_photo` says so.
    pub async fn bind_directly(
        &self,
        typed: &str,
        password: &Password,
        wants_photo: impl AsyncFnOnce(&Person) -> bool,
    ) -> Result<(Person, Membership, Option<Photo>), LoginError> {
        let template = self.settings.user_dn_template.as_deref().ok_or(LoginError::UnknownLogin)?;
        let dn = self.templated_dn(template, typed);
        self.bounded(async {
            let mut lease = self.pool.lease(Role::Bind).await?;
            let connection = lease.connection();
            let outcome = async {
                if let Err(refusal) = self.bind_user(connection, &dn, password).await? {
                    return Ok(Err(refusal));
                }
                let Some(entry) = connection.read(&dn, &self.schema.all_users(), &self.schema.wanted).await? else {
                    return Ok(Err(LoginError::DirectoryDenied(
                        "the entry cannot be read by its user, or fails user_filter",
                    )));
                };
                let person = Person::read(&entry, self.name(), &self.schema)?;
                let membership = self.search_membership(connection, &person).await?;
                let photo = if membership.admitted && wants_photo(&person).await {
                    self.read_photo(connection, &dn).await?
                } else {
                    None
                };
                Ok(Ok((person, membership, photo)))
            };
            let outcome = outcome.await;
            lease.finish(outcome)
        })
        .await?
    }

    async fn bind_user(
        &self,
        connection: &mut connection::Connection,
        dn: &str,
        password: &Password,
    ) -> Result<Result<(), LoginError>, Fault> {
        // Many servers take an empty password for an anonymous bind, and say yes. Some stop reading at a NUL.
        if password.expose().is_empty() || password.expose().contains('\0') {
            return Ok(Err(LoginError::WrongPassword));
        }
        verdict::of_bind(&within(self.settings.timeout.0 * 9 / 10, connection.bind(dn, password)).await?)
    }

    /// A login does not fail for want of a photo.
    pub async fn photo(&self, link: &EntryRef) -> Option<Photo> {
        if self.schema.photo.is_empty() || self.settings.user_dn_template.is_some() {
            return None;
        }
        let context = (self, link);
        let read = self.pool.read(&context, |connection, (this, link)| Box::pin(this.read_photo(connection, &link.dn)));
        within(self.settings.timeout.0 / 5, Box::pin(read)).await.ok().flatten()
    }

    async fn read_photo(&self, connection: &mut connection::Connection, dn: &str) -> Result<Option<Photo>, Fault> {
        if self.schema.photo.is_empty() {
            return Ok(None);
        }
        let entry = connection.read(dn, schema::ANYTHING, &self.schema.photo).await?;
        Ok(entry.and_then(|entry| Photo::of(&entry, &self.schema)))
    }

    /// Sets a password with the service account's rights. Tinode does not pass on the old one.
    pub async fn set_password(&self, person: &Person, password: &Password) -> Result<(), AccountError> {
        // A login would never send it, so the user would be locked out.
        if password.expose().contains('\0') {
            return Err(PolicyError::Directory("it holds a NUL character".to_owned()).into());
        }
        let result = self
            .bounded(async {
                let mut lease = self.pool.lease(Role::Search).await?;
                let result = match self.settings.preset {
                    Preset::ActiveDirectory => lease.connection().replace_unicode_pwd(&person.link.dn, password).await,
                    Preset::Openldap | Preset::Freeipa => {
                        lease.connection().modify_password(&person.link.dn, password).await
                    }
                };
                lease.finish(result)
            })
            .await?;
        match result.rc {
            0 => Ok(()),
            // 052D is Windows' code for a password that its rules refuse.
            code if code == 19 || (code == 53 && result.text.contains("052D")) => {
                Err(PolicyError::Directory(describe(&result)).into())
            }
            _ => {
                let hint =
                    |answer| Fault::Answer(format!("{answer}; bind_dn needs the right to set passwords, over TLS"));
                Err(self.outage(&Fault::of_result(&result, hint)).into())
            }
        }
    }
}
