//! The filters and attributes of a directory: its preset's, with the settings laid over them.

use std::fmt::Write;

use ldap3::ldap_escape;
use uuid::Uuid;

use super::display_name;
use super::entry::Entry;
use super::password_mark;
use super::settings::{DirectorySettings, LOGIN, Preset, PresetName};

pub const ANYTHING: &str = "(objectClass=*)";

/// The aliases that an administrator gives a user as a name. Any others are addresses.
const PRINCIPAL_NAMES: [&str; 3] = ["userPrincipalName", "krbPrincipalName", "krbCanonicalName"];

/// How closely an entry must match what was typed. The closer match wins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Closeness {
    /// What was typed is the entry's login or its principal name.
    Name,
    /// What was typed is the entry's login, with our domain added.
    NameInDomain,
    /// Any of these, or an address.
    Any,
}

pub struct Schema {
    pub id: String,
    /// 389 Directory Server's `nsUniqueId` is a UUID with its hyphens elsewhere. We move them, so that it names
    /// the entry in any directory.
    regroups_id: bool,
    pub login: String,
    pub aliases: Vec<String>,
    pub name: Vec<String>,
    pub mail: Vec<String>,
    pub phone: Vec<String>,
    pub photo: Vec<String>,
    pub member: Vec<String>,
    pub member_login: Vec<String>,
    pub member_of: Vec<String>,
    pub group_filter: String,
    user_filter: String,
    /// What a login reads of a user's entry.
    pub wanted: Vec<String>,
    /// What a user's entry says of its groups. Part of `wanted` if the settings name any group.
    pub grouping: Vec<String>,
}

impl Schema {
    pub fn new(settings: &DirectorySettings) -> Self {
        let (id, login, aliases, user_filter): (_, _, &[&str], _) = match settings.server() {
            PresetName::Openldap => (
                "entryUUID",
                "uid",
                &["mail"],
                "(|(objectClass=person)(objectClass=posixAccount)(objectClass=account))",
            ),
            // The type of a person's account, which leaves out computers and trusts.
            PresetName::ActiveDirectory => {
                ("objectGUID", "sAMAccountName", &["userPrincipalName", "mail"], "(sAMAccountType=805306368)")
            }
            // The copies under cn=compat are not of this class.
            PresetName::Freeipa => ("ipaUniqueID", "uid", &["mail", "krbPrincipalName"], "(objectClass=person)"),
            PresetName::Ds389 => (
                "nsUniqueId",
                "uid",
                &["mail"],
                "(|(objectClass=person)(objectClass=nsPerson)(objectClass=posixAccount))",
            ),
        };
        let given = &settings.attributes;
        let list = |given: &Option<Vec<String>>, usual: &[&str]| {
            given.clone().unwrap_or_else(|| usual.iter().map(ToString::to_string).collect())
        };
        let group_classes =
            ["groupOfNames", "groupOfUniqueNames", "groupOfMembers", "groupOfEntries", "groupOfURLs", "posixGroup"];
        let mut schema = Self {
            id: given.id.clone().unwrap_or_else(|| id.to_owned()),
            regroups_id: settings.server() == PresetName::Ds389 && given.id.is_none(),
            login: given.login.clone().unwrap_or_else(|| login.to_owned()),
            aliases: list(&given.aliases, aliases),
            name: list(&given.name, &["displayName", "cn"]),
            mail: list(&given.mail, &["mail"]),
            phone: list(&given.phone, &["mobile", "telephoneNumber"]),
            photo: list(
                &given.photo,
                if settings.preset == Preset::ActiveDirectory {
                    &["thumbnailPhoto", "jpegPhoto"]
                } else {
                    &["jpegPhoto"]
                },
            ),
            member: list(&given.member, &["member", "uniqueMember"]),
            member_login: list(&given.member_login, &["memberUid"]),
            member_of: list(&given.member_of, &["memberOf"]),
            group_filter: settings
                .group_filter
                .clone()
                .unwrap_or_else(|| any(equals(&["objectClass"], &group_classes))),
            user_filter: settings.user_filter.clone().unwrap_or_else(|| user_filter.to_owned()),
            wanted: list(
                &None,
                &[state_attributes(settings.server()), password_mark::attributes(settings.server())].concat(),
            ),
            grouping: list(
                &None,
                if settings.preset == Preset::ActiveDirectory {
                    &["objectSid", "primaryGroupID"]
                } else {
                    &["gidNumber"]
                },
            ),
        };
        schema.grouping.extend(schema.member_of.iter().cloned());
        schema.wanted.extend([&schema.id, &schema.login].into_iter().chain(&schema.mail).chain(&schema.phone).cloned());
        schema.wanted.extend(schema.name.iter().flat_map(|item| display_name::attributes(item)).map(str::to_owned));
        if settings.required_groups.len() + settings.root_groups.len() + settings.tag_groups.len() > 0 {
            schema.wanted.extend(schema.grouping.iter().cloned());
        }
        schema
    }

    /// Matches the users that any of `names` stands for.
    pub fn users_named(&self, names: &[&str]) -> String {
        if self.user_filter.contains(LOGIN) {
            return any(names.iter().map(|name| self.user_filter.replace(LOGIN, &ldap_escape(*name))));
        }
        // People can often edit their own mail attribute. Were it tried for every login, they could
        // make a colleague's name ambiguous.
        let addresses: Vec<&str> = names.iter().copied().filter(|name| name.contains('@')).collect();
        format!(
            "(&{}{})",
            any(equals(&[&self.login], names).chain(equals(&self.aliases, &addresses))),
            self.user_filter
        )
    }

    /// Matches the users whose own name is one of `names`.
    pub fn users_called(&self, names: &[&str]) -> String {
        let is_principal = |alias: &&String| PRINCIPAL_NAMES.iter().any(|name| name.eq_ignore_ascii_case(alias));
        let own: Vec<&String> = self.aliases.iter().filter(is_principal).chain([&self.login]).collect();
        format!("(&{}{})", any(equals(&own, names)), self.users_named(names))
    }

    pub fn all_users(&self) -> String {
        self.user_filter.replace(&format!("*{LOGIN}"), LOGIN).replace(&format!("{LOGIN}*"), LOGIN).replace(LOGIN, "*")
    }

    /// Matches the user whose id attribute reads as `id`.
    pub fn user_with_id(&self, id: &str) -> String {
        format!("(&{}{})", self.has_id(id), self.all_users())
    }

    pub fn has_id(&self, id: &str) -> String {
        let value = match id.parse::<Uuid>() {
            Ok(guid) if self.id_is_guid() => guid.to_bytes_le().iter().fold(String::new(), |mut text, byte| {
                let _ = write!(text, "\\{byte:02x}");
                text
            }),
            Ok(uuid) if self.regroups_id => {
                let digits = uuid.simple().to_string();
                [0, 8, 16, 24].map(|start| &digits[start..start + 8]).join("-")
            }
            _ => ldap_escape(id).into_owned(),
        };
        format!("({}={value})", self.id)
    }

    pub fn id_of(&self, entry: &Entry) -> Option<String> {
        entry.values(&self.id).filter_map(|value| self.read_id(value)).min()
    }

    /// An id as text. AD's tools show a GUID with its first three fields byte-swapped.
    fn read_id(&self, value: &[u8]) -> Option<String> {
        if self.id_is_guid() {
            return Uuid::from_slice_le(value).ok().map(|guid| guid.to_string());
        }
        let text = str::from_utf8(value).ok().filter(|text| !text.is_empty() && !text.contains(char::is_control))?;
        if self.regroups_id
            && text.split('-').all(|group| group.len() == 8)
            && let Ok(uuid) = text.replace('-', "").parse::<Uuid>()
        {
            return Some(uuid.to_string());
        }
        Some(text.to_owned())
    }

    fn id_is_guid(&self) -> bool {
        ["objectGUID", "mS-DS-ConsistencyGuid"].iter().any(|name| name.eq_ignore_ascii_case(&self.id))
    }
}

/// What says that an account is disabled, or when it or its password ends.
fn state_attributes(server: PresetName) -> &'static [&'static str] {
    match server {
        PresetName::Openldap => &[
            "pwdAccountLockedTime",
            "pwdStartTime",
            "pwdEndTime",
            "krbPrincipalExpiration",
            "shadowExpire",
            "shadowMax",
            "shadowInactive",
        ],
        PresetName::ActiveDirectory => &["userAccountControl", "accountExpires"],
        PresetName::Freeipa => &["nsAccountLock", "krbPrincipalExpiration", "krbPasswordExpiration", "shadowExpire"],
        PresetName::Ds389 => &["nsAccountLock", "krbPrincipalExpiration", "shadowExpire"],
    }
}

/// An equality test for each attribute and value. Values stay text, whatever they hold.
pub fn equals<'a>(
    attributes: &'a [impl AsRef<str>],
    values: &'a [impl AsRef<str>],
) -> impl Iterator<Item = String> + 'a {
    attributes.iter().flat_map(move |attribute| {
        values.iter().map(move |value| format!("({}={})", attribute.as_ref(), ldap_escape(value.as_ref())))
    })
}

pub fn any(tests: impl IntoIterator<Item = String>) -> String {
    let mut tests: Vec<String> = tests.into_iter().collect();
    if tests.len() == 1 { tests.remove(0) } else { format!("(|{})", tests.concat()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn active_directory() -> Schema {
        Schema::new(&DirectorySettings { preset: Preset::ActiveDirectory, ..DirectorySettings::default() })
    }

    #[test]
    fn a_guid_reads_the_same_whether_or_not_it_is_utf8() {
        let schema = active_directory();
        assert_eq!(schema.read_id(b"0123456789abcdef").unwrap(), "33323130-3534-3736-3839-616263646566");
        assert_eq!(schema.read_id(b"\xff123456789abcdef").unwrap(), "333231ff-3534-3736-3839-616263646566");
        assert!(
            schema.user_with_id("333231ff-3534-3736-3839-616263646566").starts_with(r"(&(objectGUID=\ff\31\32\33\34")
        );
    }

    #[test]
    fn a_login_stays_text_in_a_filter() {
        assert_eq!(
            active_directory().users_named(&["*)(a\\"]),
            r"(&(sAMAccountName=\2a\29\28a\5c)(sAMAccountType=805306368))"
        );
    }
}
