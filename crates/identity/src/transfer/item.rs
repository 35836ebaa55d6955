//! What an import is made of, and the rules that need no store. No complaint quotes a value: in a
//! row whose cells have slipped, any of them may be a password.

use serde::{Deserialize, Serialize};

use super::record::{AccountRecord, ConsumerRecord};
use super::{FeatureRecord, Record, Transfer};
use crate::accounts::check_profile;
use crate::model::{Account, Credential, Group, Level, Login, NamingRule, Tag, Uid};
use crate::passwords::{HashSource, Password, PasswordHash};
use crate::time::Timestamp;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Item {
    Record(Record),
    Newcomer(Box<Newcomer>),
}

impl Item {
    pub fn is_token(&self) -> bool {
        matches!(self, Self::Record(Record::Token(_)))
    }
}

/// Anything that an import can add.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportItem {
    FeatureRecord(Box<FeatureRecord>),
    /// Someone whom the other system has disabled.
    SuspendedNewcomer(Box<Newcomer>),
    #[doc(hidden)]
    Passwordless(Box<Passwordless>),
    #[serde(untagged)]
    Item(Item),
}

impl ImportItem {
    pub fn is_token(&self) -> bool {
        matches!(self, Self::Item(item) if item.is_token())
    }

    pub fn newcomer(&self) -> Option<&Newcomer> {
        match self {
            Self::Item(Item::Newcomer(newcomer)) | Self::SuspendedNewcomer(newcomer) => Some(newcomer),
            Self::Item(Item::Record(_)) | Self::FeatureRecord(_) | Self::Passwordless(_) => None,
        }
    }

    /// Whether its password is checked with `passwords.synapse_pepper`.
    pub fn uses_synapse_pepper(&self) -> bool {
        let hash = match (self, self.newcomer()) {
            (_, Some(Newcomer { secret: NewcomerSecret::Hash(hash), .. })) => hash,
            (Self::Item(Item::Record(Record::Account(account))), _) => match &account.credential {
                Credential::Password(hash) => hash,
                Credential::Directory(_) | Credential::None => return false,
            },
            _ => return false,
        };
        hash.source() == Some(HashSource::Synapse)
    }
}

impl From<Item> for ImportItem {
    fn from(item: Item) -> Self {
        Self::Item(item)
    }
}

/// A user of another system, who has no id of ours yet.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Newcomer {
    pub login: String,
    pub secret: NewcomerSecret,
    pub uid: Option<Uid>,
    pub level: Level,
    pub name: Option<String>,
    pub email: Option<String>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NewcomerSecret {
    Password(String),
    Hash(PasswordHash),
}

/// A newcomer who has no password yet, and can be invited.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Passwordless {
    pub login: String,
    pub name: Option<String>,
    pub email: Option<String>,
    pub expires_at: Option<Timestamp>,
    pub suspended: bool,
}

impl Passwordless {
    /// The item for this person, who may have a password after all.
    pub fn with(self, secret: Option<NewcomerSecret>) -> ImportItem {
        let Some(secret) = secret else { return ImportItem::Passwordless(Box::new(self)) };
        let Self { login, name, email, expires_at, suspended } = self;
        let newcomer = Box::new(Newcomer { login, secret, uid: None, level: Level::Auth, name, email, expires_at });
        if suspended { ImportItem::SuspendedNewcomer(newcomer) } else { Item::Newcomer(newcomer).into() }
    }

    pub(super) fn account(self, now: Timestamp) -> Result<Account, String> {
        let Self { login, name, email, expires_at, suspended } = self;
        let login = NamingRule::OPERATOR.apply(&login).map_err(|error| error.to_string())?;
        check_profile(name.as_deref(), email.as_deref()).map_err(|error| error.to_string())?;
        Ok(Account {
            validated: true,
            suspended,
            name,
            email,
            expires_at,
            ..Account::new(login, Credential::None, now)
        })
    }
}

impl Transfer {
    /// The newcomer's account, with the password that is still to be hashed for it.
    pub(super) fn account_for(&self, newcomer: Newcomer) -> Result<(Account, Option<Password>), String> {
        let Newcomer { login, secret, uid, level, name, email, expires_at } = newcomer;
        let account = Passwordless { login, name, email, expires_at, suspended: false }.account(self.db.now())?;
        let (credential, password) = match secret {
            NewcomerSecret::Password(text) => {
                let password = Password::new(&text);
                self.passwords.check_policy(&password).map_err(|error| error.to_string())?;
                (Credential::None, Some(password))
            }
            NewcomerSecret::Hash(hash) => {
                self.check_hash(&hash)?;
                (Credential::Password(hash), None)
            }
        };
        // A list of people comes from an operator. Of its own users, Tinode knows who has confirmed an address.
        Ok((Account { uid, level, validated: uid.is_none(), credential, ..account }, password))
    }

    /// A file is outside text, so what a store's own rows may take for granted is checked.
    pub(super) fn check_record(&self, record: &Record) -> Result<(), String> {
        match record {
            Record::Account(account) => self.check_account(account),
            Record::Consumer(consumer) => check_consumer(consumer),
            Record::Token(_) => Ok(()),
        }
    }

    fn check_account(&self, account: &AccountRecord) -> Result<(), String> {
        if Login::parse(account.login.as_str()).as_ref() != Some(&account.login) {
            return Err("a login is in lower case and NFKC, with no colon and no space at either end".to_owned());
        }
        if account.tags.iter().any(|tag| Tag::parse(tag.as_ref()).as_ref() != Some(tag)) {
            return Err("one of the tags is not a tag that Tinode would store".to_owned());
        }
        if !account.addresses.iter().all(|verified| verified.address.is_well_formed()) {
            return Err("an address is a mail address in lower case, or a phone number in E.164".to_owned());
        }
        if account.subjects.iter().any(|subject| subject.issuer.contains(char::is_whitespace)) {
            return Err("an OIDC issuer is a URL".to_owned());
        }
        match &account.credential {
            Credential::Password(hash) => {
                check_profile(account.name.as_deref(), account.email.as_deref()).map_err(|error| error.to_string())?;
                self.check_hash(hash)
            }
            Credential::Directory(link) if link.entry.as_str().is_empty() => {
                Err("the directory entry has no id".to_owned())
            }
            Credential::Directory(_) | Credential::None => Ok(()),
        }
    }

    /// The cost that this site has chosen for itself is never too high.
    fn check_hash(&self, hash: &PasswordHash) -> Result<(), String> {
        if self.passwords.is_outdated(hash) { hash.check_cost() } else { Ok(()) }
    }
}

fn check_consumer(consumer: &ConsumerRecord) -> Result<(), String> {
    let is_word = |text: &str| (1..=128).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
    if !is_word(&consumer.key) || consumer.key.contains(':') || !is_word(&consumer.secret) {
        return Err("a consumer's key and secret are 1 to 128 ASCII characters, with no colon in the key".to_owned());
    }
    Group::set(consumer.groups.clone()).map(drop).map_err(|error| error.to_string())
}
