//! Hears of changes from a server that can report them. A report only says where to look.

mod content_sync;
mod dir_sync;
mod members;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use chatauth_model::EntryId;
use ldap3::LdapResult;
use ldap3::asn1::{ASNTag, Sequence, Tag, write};
use ldap3::controls::RawControl;

pub use members::{GroupMembers, Name};

use super::Directory;
use super::dn::Dn;
use super::entry::Entry;
use super::fault::Fault;
use super::server::Role;
use super::settings::{Preset, PresetName};

/// A change to an entry of such a class can move, hide or lock all who are under it.
const CONTAINERS: [&str; 9] = [
    "organizationalUnit",
    "organization",
    "container",
    "nsContainer",
    "domain",
    "locality",
    "country",
    "referral",
    "ldapSubEntry",
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Report {
    /// From now on, the changes on this server are reported.
    Started {
        server: Option<SocketAddr>,
        method: &'static str,
    },
    User(EntryId),
    /// The entry of this DN has gone.
    Deleted(Name),
    /// An entry has been moved out of our sight. If it was no user, it may have taken anyone along.
    MovedAway(EntryId),
    Groups,
    Everything,
}

/// Why no more changes are reported.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Silence {
    /// With the fix, if there is one.
    #[error("{0}")]
    Unable(String),
    #[error("its reports of changes have stopped: {0}")]
    Lost(String),
}

impl From<Fault> for Silence {
    fn from(fault: Fault) -> Self {
        Self::Lost(fault.to_string())
    }
}

impl Directory {
    /// Reports the changes to users, to the groups in the settings and to `groups`, for as long as it can.
    /// `interval` limits how often it asks for every user's id.
    #[doc(hidden)]
    pub async fn watch(&self, groups: &[Dn], interval: Duration, report: &dyn Fn(Report)) -> Silence {
        let work = async {
            let base = self
                .watched_base(groups)
                .ok_or_else(|| Silence::Unable("its users and groups are not in one tree or domain".to_owned()))?;
            let lease = self.bounded(self.pool.lease(Role::Search)).await;
            let connection = &mut lease.map_err(|_| Silence::Lost("no server answers".to_owned()))?.into_connection();
            if self.settings.preset == Preset::ActiveDirectory {
                self.follow_dir_sync(connection, &base, interval, report).await
            } else {
                self.follow_content_sync(connection, &base, report).await
            }
        };
        let Err(silence): Result<Infallible, Silence> = Box::pin(work).await;
        silence
    }

    /// The server that the last of sync's reads went to.
    #[doc(hidden)]
    pub fn server_in_use(&self) -> Option<SocketAddr> {
        self.failovers.current()
    }

    fn watched_base(&self, groups: &[Dn]) -> Option<Dn> {
        let mut groups = groups.iter().chain(self.configured_groups());
        if self.base.is_root() {
            None
        } else if self.settings.preset == Preset::ActiveDirectory {
            Some(self.base.naming_context()).filter(|domain| groups.all(|group| group.naming_context() == *domain))
        } else {
            groups.chain([&self.group_base]).try_fold(self.base.clone(), |shared, group| shared.common_base(group))
        }
    }

    /// What [`Self::report_on`] needs.
    fn telling_attributes(&self) -> Vec<&str> {
        vec!["objectClass", &self.schema.id]
    }

    fn report_on(&self, entry: &Entry, report: &dyn Fn(Report)) {
        let classes: Vec<String> = entry.texts("objectClass").map(str::to_lowercase).collect();
        if CONTAINERS.iter().any(|name| classes.iter().any(|class| class.eq_ignore_ascii_case(name))) {
            return report(Report::Everything);
        }
        match self.schema.id_of(entry) {
            Some(id) => report(Report::User(EntryId::new(self.name(), &id))),
            None => Name::of_dn(&entry.dn).into_iter().for_each(|name| report(Report::Deleted(name))),
        }
        let may_be_group = classes.is_empty() || self.settings.group_filter.is_some();
        if may_be_group || classes.iter().any(|class| class.contains("group")) {
            report(Report::Groups);
        }
    }

    fn refusal(&self, result: &LdapResult) -> Silence {
        match Fault::of_result(result, Fault::Search) {
            Fault::Search(answer) => self.unable(&answer),
            fault => fault.into(),
        }
    }

    fn unable(&self, answer: &str) -> Silence {
        let fix = match self.settings.server() {
            PresetName::Openldap => "it needs the syncprov overlay",
            PresetName::Ds389 | PresetName::Freeipa => {
                "it needs the Retro Changelog and Content Synchronization plugins"
            }
            PresetName::ActiveDirectory => "it must allow DirSync",
        };
        Silence::Unable(format!("the server does not report changes ({answer}); {fix}"))
    }
}

/// A control that the server may not ignore.
fn control(oid: &str, fields: Vec<Tag>) -> RawControl {
    let mut value = bytes::BytesMut::new();
    let sequence = Tag::Sequence(Sequence { inner: fields, ..Sequence::default() }).into_structure();
    let value = write::encode_into(&mut value, sequence).ok().map(|()| value.to_vec());
    RawControl { ctype: oid.to_owned(), crit: true, val: value }
}
