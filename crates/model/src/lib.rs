//! What every other crate shares: the types that carry rules, the errors, time, keys and whom we trust over TLS.
//! It is internal. Use it through `chatauth_identity`.
#![doc(hidden)]

mod account;
mod account_id;
mod address;
mod consumer;
pub mod diagnosis;
mod error;
mod group_name;
pub mod keys;
mod level;
mod login;
mod name_pattern;
pub mod passwords;
mod released;
mod schema;
mod search_text;
mod store_error;
mod tag;
pub mod time;
pub mod tls;
mod token;
mod totp;
mod uid;
mod unavailable;
mod user_id;
pub mod visitor;

pub use account::{Account, AccountKey, Credential, EntryId, EntryRef};
pub use account_id::AccountId;
pub use address::{Address, Medium, Subject, VerifiedAddress};
pub use consumer::{Consumer, ConsumerKey, ConsumerName, Group};
pub use error::{AccountError, CallerError, ConsumerError, LoginError, PolicyError, Refusal};
pub use group_name::GroupName;
pub use level::Level;
pub use login::{Login, NamingRule};
pub use name_pattern::NamePattern;
pub use search_text::SearchText;
pub use store_error::{Index, StartError, StoreError};
pub use tag::Tag;
pub use token::{Device, Features, Grant, Holder, TinodeGrant, Token, TokenSecret};
pub use totp::{Totp, TotpCode, code_at};
pub use uid::{BadUid, Uid};
pub use unavailable::Unavailable;
pub use user_id::UserId;

use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

/// Go's `[\pL\pN]`, which Tinode's rules use. `char::is_alphanumeric` also admits marks and symbols.
fn is_letter_or_digit(c: char) -> bool {
    c.is_ascii_alphanumeric()
        || matches!(c.general_category_group(), GeneralCategoryGroup::Letter | GeneralCategoryGroup::Number)
}

/// Lower case one character at a time, as Go does: `İ` becomes `i`, and text keeps its length.
fn lower(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

/// Whether `text` has the shape of a mail address.
pub fn is_mail_address(text: &str) -> bool {
    text.len() <= 254
        && !text.contains(|c: char| c.is_whitespace() || c.is_control())
        && text.split_once('@').is_some_and(|(user, host)| !user.is_empty() && !host.is_empty() && !host.contains('@'))
}
