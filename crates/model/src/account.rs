use std::fmt;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{AccountId, Address, Holder, Level, Login, Subject, Tag, Totp, Uid, VerifiedAddress};
use crate::LoginError;
use crate::passwords::PasswordHash;
use crate::store_error::Index;
use crate::time::Timestamp;

/// What checks an account's password.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Credential {
    Password(PasswordHash),
    Directory(EntryRef),
    /// No password opens the account.
    None,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntryRef {
    /// The directory's name in the settings.
    pub directory: String,
    pub entry: EntryId,
    /// Where the entry was last seen.
    pub dn: String,
}

/// A directory entry's permanent id. A UUID stands alone, so that renaming the directory in the
/// settings loses no account; any other id is unique only with the directory's name before it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EntryId(String);

impl EntryId {
    pub fn new(directory: &str, id: &str) -> Self {
        let uuid = id.parse::<Uuid>().ok().filter(|uuid| uuid.to_string().eq_ignore_ascii_case(id));
        Self(uuid.map_or_else(|| format!("{directory}/{id}"), |uuid| uuid.to_string()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_global(&self) -> bool {
        !self.0.contains('/')
    }

    /// The id as the directory has it.
    pub fn value(&self) -> &str {
        self.0.split_once('/').map_or(&self.0, |(_, id)| id)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[expect(clippy::struct_excessive_bools, reason = "each is set and cleared on its own")]
pub struct Account {
    pub id: AccountId,
    /// How often the account has been saved; zero until it first is.
    pub revision: u64,
    pub login: Login,
    /// A directory has given `login` to someone else, so it no longer leads here.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub displaced: bool,
    pub credential: Credential,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uid: Option<Uid>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub totp: Option<Totp>,
    pub level: Level,
    /// An operator, a provider or a directory made the account, so Tinode need not check an address.
    pub validated: bool,
    pub suspended: bool,
    /// Its owner has closed it for good. It stays, so that nobody else gets its login.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deactivated: bool,
    /// In order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub addresses: Vec<VerifiedAddress>,
    /// In order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subjects: Vec<Subject>,
    /// For a bot, whose it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<AccountId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bots: Vec<AccountId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    /// Tags given at sign-up. [`Account::search_tags`] adds those that follow from other fields.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<Tag>,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

impl Account {
    pub fn new(login: Login, credential: Credential, now: Timestamp) -> Self {
        Self {
            id: AccountId(Uuid::now_v7()),
            revision: 0,
            login,
            displaced: false,
            credential,
            uid: None,
            totp: None,
            level: Level::Auth,
            validated: false,
            suspended: false,
            deactivated: false,
            addresses: Vec::new(),
            subjects: Vec::new(),
            owner: None,
            bots: Vec::new(),
            name: None,
            email: None,
            tags: Vec::new(),
            created_at: now,
            expires_at: None,
        }
    }

    /// The unique indexes that lead to this account, apart from its id.
    pub fn keys(&self) -> Vec<AccountKey> {
        let login = (!self.displaced).then(|| AccountKey::Login(self.login.clone()));
        let entry = self.entry_ref().map(|entry_ref| AccountKey::Entry(entry_ref.entry.clone()));
        let addresses = self.addresses.iter().map(|verified| AccountKey::Address(verified.address.clone()));
        let subjects = self.subjects.iter().cloned().map(AccountKey::Subject);
        [entry, login, self.uid.map(AccountKey::Uid)].into_iter().flatten().chain(addresses).chain(subjects).collect()
    }

    /// Every name under which this account's tokens are filed.
    pub fn holders(&self) -> Vec<Holder> {
        self.uid.map(Holder::Uid).into_iter().chain([Holder::Devices(self.id), Holder::Delegates(self.id)]).collect()
    }

    /// The addresses that are known to be this person's: verified here, or entered by an operator, a
    /// provider or a directory. Tags from a sign-up are only the user's own word.
    pub fn trusted_addresses(&self) -> Vec<Address> {
        let email = self.email.iter().filter_map(|email| Address::parse(super::Medium::Email, email));
        let phones = self.tags.iter().filter(|_| self.entry_ref().is_some());
        let phones = phones.filter_map(|tag| Address::parse(super::Medium::Phone, tag.as_ref().strip_prefix("tel:")?));
        let mut addresses: Vec<Address> =
            self.addresses.iter().map(|verified| verified.address.clone()).chain(email).chain(phones).collect();
        addresses.sort();
        addresses.dedup();
        addresses
    }

    pub fn has_address(&self, address: &Address) -> bool {
        self.addresses.iter().any(|verified| verified.address == *address)
    }

    pub fn password_hash(&self) -> Option<&PasswordHash> {
        match &self.credential {
            Credential::Password(hash) => Some(hash),
            Credential::Directory(_) | Credential::None => None,
        }
    }

    pub fn has_second_factor(&self) -> bool {
        self.totp.is_some()
    }

    /// For a directory user, their entry.
    pub fn entry_ref(&self) -> Option<&EntryRef> {
        match &self.credential {
            Credential::Directory(entry_ref) => Some(entry_ref),
            Credential::Password(_) | Credential::None => None,
        }
    }

    /// The tags by which others find this person.
    pub fn search_tags(&self) -> Vec<Tag> {
        let given = self.tags.iter().map(|tag| tag.as_ref().to_owned());
        let email = self.email.iter().map(|email| format!("email:{email}"));
        Tag::collect(
            given
                .chain([format!("basic:{}", self.login)])
                .chain(email)
                .chain(self.addresses.iter().map(|verified| verified.address.to_string())),
        )
    }

    /// Whether the account may be used at `now`. Tell this only to someone who has proved who they are.
    pub fn usable(&self, now: Timestamp) -> Result<(), LoginError> {
        if self.id == AccountId::SERVICE {
            Err(LoginError::UnknownLogin)
        } else if self.deactivated {
            Err(LoginError::Deactivated)
        } else if self.suspended {
            Err(LoginError::Suspended)
        } else if self.expires_at.is_some_and(|end| end <= now) {
            Err(LoginError::Expired)
        } else {
            Ok(())
        }
    }
}

/// A value that leads to at most one account.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum AccountKey {
    Id(AccountId),
    Login(Login),
    Uid(Uid),
    Entry(EntryId),
    Address(Address),
    Subject(Subject),
}

impl AccountKey {
    pub fn index(&self) -> Index {
        match self {
            Self::Id(_) => Index::Id,
            Self::Login(_) => Index::Login,
            Self::Uid(_) => Index::Uid,
            Self::Entry(_) => Index::Entry,
            Self::Address(_) => Index::Address,
            Self::Subject(_) => Index::Subject,
        }
    }

    /// Reads what an operator types: a login, `uid:…`, `id:…`, `entry:…`, or a verified `email:…` or `tel:…`.
    pub fn parse(text: &str) -> Option<Self> {
        match text.split_once(':') {
            Some(("id", id)) => id.parse().ok().map(Self::Id),
            Some(("entry", id)) if !id.contains(char::is_control) => Some(Self::Entry(EntryId(id.to_owned()))),
            Some(("email", typed)) => Address::parse(super::Medium::Email, typed).map(Self::Address),
            Some(("tel", typed)) => Address::parse(super::Medium::Phone, typed).map(Self::Address),
            Some(("uid", uid)) => Uid::from_typed(uid).ok().map(Self::Uid),
            _ => Login::parse(text).map(Self::Login),
        }
    }
}

/// No two keys have the same text, because a login holds no colon. The embedded store relies on this.
impl fmt::Display for AccountKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => write!(f, "id:{id}"),
            Self::Login(login) => login.fmt(f),
            Self::Uid(uid) => write!(f, "uid:{uid}"),
            Self::Entry(entry) => write!(f, "entry:{}", entry.0),
            Self::Address(address) => address.fmt(f),
            Self::Subject(Subject { issuer, subject }) => write!(f, "oidc:{issuer} {subject}"),
        }
    }
}
