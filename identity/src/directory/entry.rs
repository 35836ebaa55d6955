//! A search result. ldap3's own `SearchEntry` panics on references and odd DNs, files a value by
//! whether it happens to be UTF-8, and tells attribute names apart by case.

use ldap3::ResultEntry;
use ldap3::asn1::StructureTag;

const SEARCH_RESULT_ENTRY: u64 = 4;

#[derive(Debug)]
pub struct Entry {
    pub dn: String,
    attributes: Vec<(String, Vec<Vec<u8>>)>,
}

impl Entry {
    /// `None` for anything but a well-formed entry.
    pub fn parse(result: ResultEntry) -> Option<Self> {
        let (dn, attributes) = named_list(result.0.match_id(SEARCH_RESULT_ENTRY)?)?;
        let attributes = attributes.into_iter().filter_map(named_list);
        let attributes = attributes
            .map(|(name, values)| (name, values.into_iter().filter_map(StructureTag::expect_primitive).collect()));
        Some(Self { dn, attributes: attributes.collect() })
    }

    /// The values of `attribute`, and of its ranges (`memberOf;range=0-1499`), but not of its translations.
    pub fn values<'a>(&'a self, attribute: &'a str) -> impl Iterator<Item = &'a [u8]> {
        let is_it = move |name: &str| {
            name.split(";range=").next().unwrap_or(name).trim_end_matches(";binary").eq_ignore_ascii_case(attribute)
        };
        self.attributes
            .iter()
            .filter(move |(name, _)| is_it(name))
            .flat_map(|(_, values)| values.iter().map(Vec::as_slice))
    }

    pub fn texts<'a>(&'a self, attribute: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(attribute).filter_map(|value| str::from_utf8(value).ok())
    }

    /// The least usable value of the first attribute that has one. A server may list values in any order.
    pub fn choose(&self, attributes: &[String], usable: impl Fn(&str) -> Option<String>) -> Option<String> {
        attributes.iter().find_map(|attribute| self.texts(attribute).filter_map(&usable).min())
    }
}

/// Both an entry and an attribute are a sequence of a name and a list.
fn named_list(tag: StructureTag) -> Option<(String, Vec<StructureTag>)> {
    let mut parts = tag.expect_constructed()?.into_iter();
    let name = String::from_utf8(parts.next()?.expect_primitive()?).ok()?;
    Some((name, parts.next()?.expect_constructed()?))
}
