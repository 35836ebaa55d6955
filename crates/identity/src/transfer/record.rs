//! Stored rows in the form that an export holds: without revisions, and with their secrets unsealed.
//!
//! No pattern here has `..`, so that a new field or variant of the model does not compile until it has
//! a place in the export. Nothing here has `Debug`.

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use crate::Unavailable;
use crate::keys::{Digest, Keyring};
use crate::model::{
    Account, AccountId, Consumer, ConsumerName, Credential, Device, Grant, Group, Level, Login, Subject, Tag,
    TinodeGrant, Token, Totp, Uid, VerifiedAddress,
};
use crate::store::Row;
use crate::time::Timestamp;

/// One line of an export, between its first and its last.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    Account(Box<AccountRecord>),
    Consumer(Box<ConsumerRecord>),
    Token(Box<TokenRecord>),
}

impl Record {
    pub(super) fn unsealed(row: Row, keys: &Keyring) -> Result<Self, Unavailable> {
        Ok(match row {
            Row::Account(account) => Self::Account(Box::new(AccountRecord::unsealed(*account, keys)?)),
            Row::Consumer(consumer) => Self::Consumer(Box::new(ConsumerRecord::unsealed(*consumer, keys)?)),
            Row::Token(token) => Self::Token(Box::new(TokenRecord::unsealed(*token, keys)?)),
        })
    }

    pub(super) fn sealed(self, keys: &Keyring) -> Result<Row, Unavailable> {
        Ok(match self {
            Self::Account(account) => Row::Account(Box::new(account.sealed(keys)?)),
            Self::Consumer(consumer) => Row::Consumer(Box::new(consumer.sealed(keys)?)),
            Self::Token(token) => Row::Token(Box::new(token.sealed(keys)?)),
        })
    }
}

/// Declares `AccountRecord` and both its conversions from the fields of `Account` that pass as they are.
macro_rules! account_record {
    (required { $($required:ident: $required_type:ty,)* } optional { $($optional:ident: $optional_type:ty,)* }) => {
        #[derive(Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct AccountRecord {
            $(pub(super) $required: $required_type,)*
            $(#[serde(default, skip_serializing_if = "is_default")] pub(super) $optional: $optional_type,)*
            #[serde(default, skip_serializing_if = "Option::is_none")]
            totp: Option<TotpRecord>,
        }

        impl AccountRecord {
            fn unsealed(account: Account, keys: &Keyring) -> Result<Self, Unavailable> {
                let Account { $($required,)* $($optional,)* totp, revision: _ } = account;
                let mut record = Self { $($required,)* $($optional,)* totp: None };
                record.totp = totp.map(|totp| TotpRecord::unsealed(totp, record.id, keys)).transpose()?;
                Ok(record)
            }

            fn sealed(self, keys: &Keyring) -> Result<Account, Unavailable> {
                let totp = self.totp.as_ref().map(|totp| totp.sealed(self.id, keys)).transpose()?;
                Ok(Account { $($required: self.$required,)* $($optional: self.$optional,)* totp, revision: 0 })
            }

            /// The account for its keys alone.
            pub(super) fn outline(&self) -> Account {
                Account {
                    $($required: self.$required.clone(),)*
                    $($optional: self.$optional.clone(),)*
                    totp: None,
                    revision: 0,
                }
            }
        }
    };
}

// A new field goes under `optional`, so that older exports stay readable. One that is sealed or keyed
// needs a conversion of its own, as `totp` has.
account_record! {
    required {
        id: AccountId,
        login: Login,
        credential: Credential,
        level: Level,
        created_at: Timestamp,
    }
    optional {
        uid: Option<Uid>,
        displaced: bool,
        validated: bool,
        suspended: bool,
        deactivated: bool,
        addresses: Vec<VerifiedAddress>,
        subjects: Vec<Subject>,
        owner: Option<AccountId>,
        bots: Vec<AccountId>,
        name: Option<String>,
        email: Option<String>,
        tags: Vec<Tag>,
        expires_at: Option<Timestamp>,
    }
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TotpRecord {
    seed: Seed,
    last_step: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    link_until: Option<Timestamp>,
}

impl TotpRecord {
    fn unsealed(totp: Totp, owner: AccountId, keys: &Keyring) -> Result<Self, Unavailable> {
        let Totp { seed, last_step, link_until } = totp;
        Ok(Self { seed: Seed(keys.open(owner.0.as_bytes(), &seed)?), last_step, link_until })
    }

    fn sealed(&self, owner: AccountId, keys: &Keyring) -> Result<Totp, Unavailable> {
        let &Self { ref seed, last_step, link_until } = self;
        Ok(Totp { seed: keys.seal(owner.0.as_bytes(), &seed.0)?, last_step, link_until })
    }
}

/// Written in base32, as authenticator apps take it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
struct Seed(Vec<u8>);

impl From<Seed> for String {
    fn from(seed: Seed) -> Self {
        BASE32_NOPAD.encode(&seed.0)
    }
}

impl TryFrom<String> for Seed {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let seed = BASE32_NOPAD.decode(text.as_bytes()).ok().filter(|seed| (10..=64).contains(&seed.len()));
        seed.map(Self).ok_or("expected 10 to 64 bytes in base32")
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ConsumerRecord {
    pub(super) name: ConsumerName,
    pub(super) key: String,
    pub(super) secret: String,
    pub(super) groups: Vec<Group>,
    created_at: Timestamp,
}

impl ConsumerRecord {
    fn unsealed(consumer: Consumer, keys: &Keyring) -> Result<Self, Unavailable> {
        let Consumer { name, revision: _, key, secret, groups, created_at } = consumer;
        let secret = String::from_utf8(keys.open(key.as_bytes(), &secret)?)
            .map_err(|_| Unavailable::new("a consumer's secret is damaged"))?;
        Ok(Self { name, key, secret, groups, created_at })
    }

    fn sealed(self, keys: &Keyring) -> Result<Consumer, Unavailable> {
        let Self { name, key, secret, groups, created_at } = self;
        let secret = keys.seal(key.as_bytes(), secret.as_bytes())?;
        Ok(Consumer { name, revision: 0, key, secret, groups, created_at })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenRecord {
    pub(super) sha256: Digest,
    grant: Grant,
    expires_at: Timestamp,
}

impl TokenRecord {
    fn unsealed(token: Token, keys: &Keyring) -> Result<Self, Unavailable> {
        let Token { digest, sha256, grant, expires_at } = token;
        // A grant passes as it is, which is right only while nothing in it is sealed or keyed.
        match &grant {
            Grant::Tinode(TinodeGrant { uid: _, level: _, features: _, sent_to: _ })
            | Grant::Device { account: _, device: Device { id: _, name: _, signed_in_at: _, signed_in_from: _ } }
            | Grant::OpenId { account: _ }
            | Grant::Integration { user_id: _, account: _ } => {}
        }
        let sha256 = keys.open(&digest.0, &sha256)?.try_into().map_err(|_| Unavailable::new("a token is damaged"))?;
        Ok(Self { sha256: Digest(sha256), grant, expires_at })
    }

    fn sealed(self, keys: &Keyring) -> Result<Token, Unavailable> {
        let Self { sha256, grant, expires_at } = self;
        Token::new(keys, sha256, grant, expires_at)
    }
}
