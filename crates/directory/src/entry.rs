//! A search result. ldap3's own `SearchEntry` panics on references and odd DNs, files a value by
//! whether it happens to be UTF-8, and tells attribute names apart by case.

use std::collections::BTreeMap;
use std::str::FromStr;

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
            name.split_at_checked(attribute.len()).is_some_and(|(start, options)| {
                start.eq_ignore_ascii_case(attribute) && (options.is_empty() || are_neutral(options))
            })
        };
        self.attributes
            .iter()
            .filter(move |(name, _)| is_it(name))
            .flat_map(|(_, values)| values.iter().map(Vec::as_slice))
    }

    pub fn texts<'a>(&'a self, attribute: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(attribute).filter_map(|value| str::from_utf8(value).ok())
    }

    pub fn number<T: FromStr>(&self, attribute: &str) -> Option<T> {
        self.texts(attribute).next()?.trim().parse().ok()
    }

    /// What to ask for next: `member;range=1500-*` after `member;range=0-1499`.
    pub fn next_ranges(&self) -> Vec<String> {
        let mut ends = BTreeMap::new();
        for (name, range) in self.attributes.iter().filter_map(|(name, _)| name.split_once(";range=")) {
            let end = range.split_once('-').and_then(|(_, end)| end.parse().ok()).unwrap_or(u32::MAX);
            let known = ends.entry(name).or_insert(end);
            *known = end.max(*known);
        }
        ends.into_iter().filter_map(|(name, end)| Some(format!("{name};range={}-*", end.checked_add(1)?))).collect()
    }

    pub fn add(&mut self, attribute: &str, value: &str) {
        self.attributes.push((attribute.to_owned(), vec![value.into()]));
    }

    pub fn append(&mut self, more: Self) {
        self.attributes.extend(more.attributes);
    }

    /// The least usable value of the first attribute that has one. A server may list values in any order.
    pub fn choose(&self, attributes: &[String], usable: impl Fn(&str) -> Option<String>) -> Option<String> {
        attributes.iter().find_map(|attribute| self.texts(attribute).filter_map(&usable).min())
    }
}

/// Whether these options, such as `;binary`, only change how the attribute is sent.
fn are_neutral(options: &str) -> bool {
    let rest = options.trim_start_matches(";binary");
    rest.is_empty() || rest.starts_with(";range=")
}

/// Both an entry and an attribute are a sequence of a name and a list.
fn named_list(tag: StructureTag) -> Option<(String, Vec<StructureTag>)> {
    let mut parts = tag.expect_constructed()?.into_iter();
    let name = String::from_utf8(parts.next()?.expect_primitive()?).ok()?;
    Some((name, parts.next()?.expect_constructed()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_asked_for_until_one_ends_in_a_star() {
        let part = |name: &str| Entry { dn: String::new(), attributes: vec![(name.to_owned(), vec![b"x".to_vec()])] };
        let mut entry = part("member");
        for (name, next) in [
            ("member;range=0-1499", &["member;range=1500-*"][..]),
            ("member;range=1500-2999", &["member;range=3000-*"]),
            ("member;range=3000-*", &[]),
        ] {
            entry.append(part(name));
            assert_eq!(entry.next_ranges(), next);
        }
        for other in ["memberOf", "member;lang-de", "membe"] {
            entry.append(part(other));
        }
        entry.append(part("MEMBER;binary"));
        assert_eq!(entry.values("member").count(), 5);
    }
}
