//! Logins, ids, addresses, tags, DNs and hashes. What is accepted reads back as itself: otherwise a record could be
//! stored under a key that never finds it, or be exported in a form that an import refuses.

#![no_main]

use std::fmt::Debug;

use chatauth_endpoints::integrations::ServerName;
use chatauth_identity::directory::Dn;
use chatauth_identity::model::{AccountKey, Address, Login, Medium, Tag, Uid, UserId};
use chatauth_identity::passwords::PasswordHash;

#[track_caller]
fn reads_back<T: Debug + PartialEq>(text: &str, parse: impl Fn(&str) -> Option<T>, write: impl Fn(&T) -> String) {
    if let Some(value) = parse(text) {
        assert_eq!(parse(&write(&value)), Some(value), "{text:?}");
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    reads_back(text, Login::parse, ToString::to_string);
    reads_back(text, UserId::parse, ToString::to_string);
    reads_back(text, Dn::parse, ToString::to_string);
    reads_back(text, ServerName::parse, ToString::to_string);
    reads_back(text, |text| text.parse::<Uid>().ok(), ToString::to_string);
    reads_back(text, Tag::parse, |tag| tag.as_ref().to_owned());
    let value = |address: &Address| address.value().to_owned();
    reads_back(text, |text| Address::parse(Medium::Email, text), value);
    reads_back(text, |text| Address::parse(Medium::Phone, text), value);
    if let Some((country, number)) = text.split_once(' ')
        && let Some(address) = Address::phone(Some(country), number)
    {
        assert_eq!(Address::parse(Medium::Phone, address.value()), Some(address), "{text:?}");
    }
    reads_back(text, AccountKey::parse, ToString::to_string);
    if let Some(login) = Login::parse(text) {
        assert_eq!(UserId::of(&login, "example.org").login(), Some(login));
    }
    if let Ok(hash) = PasswordHash::parse(text) {
        assert!(!hash.scheme().is_empty());
    }
});
