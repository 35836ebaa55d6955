//! The way in to the parsing of entries for the fuzzer `entries`. It is no stable interface.

use chatauth_model::Login;
use chatauth_model::time::Timestamp;
use ldap3::ResultEntry;
use ldap3::asn1::parse_tag;

use super::entry::Entry;
use super::person::{Membership, Person, Photo};
use super::schema::Schema;
use super::settings::{Attributes, DirectorySettings, Preset, PresetName};
use super::verdict::policy_error;

/// Reads a server's reply in BER as each preset would. Returns how many of them found a user in it.
///
/// # Panics
/// If what was read is unfit to be stored, shown, or searched for again.
pub fn read_entry(ber: &[u8]) -> usize {
    let _ = policy_error(ber);
    let Some(entry) = parse_tag(ber).ok().and_then(|(_, tag)| Entry::parse(ResultEntry::new(tag))) else { return 0 };
    assert!(entry.next_ranges().iter().all(|range| range.ends_with("-*")));
    let presets = [
        (Preset::Openldap, PresetName::Openldap),
        (Preset::Openldap, PresetName::Ds389),
        (Preset::ActiveDirectory, PresetName::ActiveDirectory),
        (Preset::Freeipa, PresetName::Freeipa),
    ];
    let name = Some(vec!["{givenName} {sn}".to_owned(), "cn".to_owned()]);
    let attributes = Attributes { name, ..Attributes::default() };
    let schemas = presets.map(|(preset, preset_name)| {
        let attributes = attributes.clone();
        Schema::new(&DirectorySettings { preset, preset_name, attributes, ..DirectorySettings::default() })
    });
    schemas.iter().filter_map(|schema| check_user(&entry, schema)).count()
}

fn check_user(entry: &Entry, schema: &Schema) -> Option<()> {
    assert!(Photo::of(entry, schema).is_none_or(|photo| photo.bytes.len() <= 90 * 1024));
    let person = Person::read(entry, "corp", schema).ok()?;
    assert_eq!(Login::parse(person.spelling()).as_ref(), Some(&person.login));
    for filter in [schema.user_with_id(person.link.entry.value()), schema.users_called(&[person.spelling()])] {
        assert!(ldap3::parse_filter(&filter).is_ok(), "{filter:?}");
    }
    for text in [&person.name, &person.email, &person.phone].into_iter().flatten() {
        assert!(!text.is_empty() && !text.contains(char::is_control), "{text:?}");
    }
    let account = person.account(&Membership::default(), None, Timestamp::from_millis(0));
    let read_back = serde_json::to_vec(&account).and_then(|stored| serde_json::from_slice(&stored));
    assert_eq!(read_back.ok(), Some(account));
    Some(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::strategy::ValueTree;
    use proptest::test_runner::TestRunner;

    use super::*;

    /// Each attribute that is read, and a pattern for values that are right or nearly so.
    const ATTRIBUTES: [(&str, &str); 8] = [
        ("entryUUID|ipaUniqueID|nsUniqueId", "[0-9a-f]{8}(-[0-9a-fé]{8}){3}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"),
        ("objectGUID|objectSid", "[ -~]{16}"),
        ("uid|UID|sAMAccountName", "[a-zA-Zßİ*()\\\\ ]{1,8}"),
        ("cn|sn|givenName|mail|mobile", "[a-z{}@. \\n]{0,12}|\\+?[0-9 ()-]{0,20}"),
        ("accountExpires|userAccountControl|shadow(Expire|LastChange|Max|Inactive)|primaryGroupID", "-?[0-9]{1,20}"),
        (
            "pwd(End|Start)Time|krbP(assword|rincipal)Expiration",
            "[0-9]{4}[01][0-9][0-2][0-9é]{3,7}(\\.5)?[Z+-][0-9]{0,4}",
        ),
        ("memberOf(;range=0-([0-9]{1,11}|\\*))?", "(cn=[a-z\\\\+ é]{0,5},?){1,3}"),
        ("jpegPhoto(;binary)?", ".{0,8}"),
    ];

    fn ber(tag: u8, body: &[u8]) -> Vec<u8> {
        [&[tag, 0x82][..], &u16::try_from(body.len()).unwrap().to_be_bytes(), body].concat()
    }

    fn reply() -> impl Strategy<Value = Vec<u8>> {
        let attributes = ATTRIBUTES.map(|(name, value)| {
            let regex = |pattern| prop::string::string_regex(pattern).unwrap().prop_map(String::into_bytes);
            let value = prop_oneof![4 => regex(value), 1 => prop::collection::vec(any::<u8>(), 0..20)];
            (regex(name), prop::collection::vec(value, 0..3)).boxed()
        });
        let attribute = prop::strategy::Union::new(attributes).prop_map(|(name, values)| {
            let values: Vec<u8> = values.iter().flat_map(|value| ber(4, value)).collect();
            ber(0x30, &[ber(4, &name), ber(0x31, &values)].concat())
        });
        let damage = prop::option::weighted(0.2, any::<(prop::sample::Index, u8)>());
        (prop::collection::vec(attribute, 0..30), damage).prop_map(|(attributes, damage)| {
            let mut reply = ber(0x64, &[ber(4, b"uid=a,dc=b"), ber(0x30, &attributes.concat())].concat());
            if let Some((place, byte)) = damage {
                *place.get_mut(&mut reply) = byte;
            }
            reply
        })
    }

    #[test]
    fn any_entry_is_refused_or_read_as_something_fit_to_keep() {
        let (mut runner, replies) = (TestRunner::deterministic(), reply());
        let users: usize = (0..2000).map(|_| read_entry(&replies.new_tree(&mut runner).unwrap().current())).sum();
        assert!(users > 200, "only {users} entries got as far as being a user");
    }
}
