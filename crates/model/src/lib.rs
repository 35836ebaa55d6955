//! The records that we keep, and the types that carry their rules.

mod account;
mod account_id;
mod address;
mod consumer;
mod level;
mod login;
mod name_pattern;
mod schema;
mod search_text;
mod tag;
mod token;
mod totp;
mod uid;
mod user_id;

/// The former name of [`EntryRef`].
pub use account::EntryRef as DirectoryLink;
pub use account::{Account, AccountKey, Credential, EntryId, EntryRef};
pub use account_id::AccountId;
pub use address::{Address, Medium, Subject, VerifiedAddress};
pub use consumer::{Consumer, ConsumerKey, ConsumerName, Group};
pub use level::Level;
pub use login::{Login, NamingRule};
pub use name_pattern::NamePattern;
pub use search_text::SearchText;
pub use tag::Tag;
pub use token::{Device, Features, Grant, Holder, TinodeGrant, Token, TokenSecret};
#[cfg(test)]
pub(crate) use totp::code_at;
pub use totp::{Totp, TotpCode};
pub use uid::{BadUid, Uid};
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
