//! Distinguished names, compared as a directory compares them.

use std::fmt;
use std::sync::Arc;

use chatauth_model::GroupName;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

/// A DN. Two are equal if they differ only in case, spacing or escaping. In a setting that names groups, it may also
/// stand for one of chatauth's own.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Dn {
    /// Each component as written, leaf first.
    written: Arc<[String]>,
    /// Each component's `(attribute, value)` pairs, folded and sorted.
    folded: Arc<[Vec<(String, String)>]>,
}

impl Dn {
    pub fn parse(text: &str) -> Option<Self> {
        let (mut written, mut folded) = (Vec::new(), Vec::new());
        for component in split(text, ',') {
            let parts = split(component, '+').into_iter().map(|part| {
                let (attribute, value) = part.split_once('=')?;
                let attribute = attribute.trim();
                is_attribute(attribute).then_some((attribute, trim_value(value)))
            });
            let parts = parts.collect::<Option<Vec<_>>>()?;
            let pairs =
                parts.iter().map(|(attribute, value)| Some((attribute.to_ascii_lowercase(), fold(&unescape(value)?))));
            let mut pairs = pairs.collect::<Option<Vec<_>>>()?;
            pairs.sort();
            folded.push(pairs);
            written.push(
                parts.iter().map(|(attribute, value)| format!("{attribute}={value}")).collect::<Vec<_>>().join("+"),
            );
        }
        Some(Self { written: written.into(), folded: folded.into() })
    }

    /// One of chatauth's own groups. It has no attribute, so it equals no DN in a directory.
    #[doc(hidden)]
    pub fn own(name: &GroupName) -> Self {
        Self { written: [name.to_string()].into(), folded: [vec![(String::new(), name.to_string())]].into() }
    }

    #[doc(hidden)]
    pub fn is_own(&self) -> bool {
        self.folded.iter().flatten().any(|(attribute, _)| attribute.is_empty())
    }

    /// The empty DN, which is above all others.
    pub(super) fn root() -> Self {
        Self { written: Arc::default(), folded: Arc::default() }
    }

    pub(super) fn is_root(&self) -> bool {
        self.folded.is_empty()
    }

    /// The folded value of the first component: `chat users` for `CN=Chat Users,DC=corp`.
    pub fn name(&self) -> &str {
        self.folded.first().and_then(|pairs| pairs.first()).map_or("", |(_, value)| value)
    }

    /// The values of the `dc` components, in order.
    pub fn domain_labels(&self) -> Vec<&str> {
        self.folded
            .iter()
            .flatten()
            .filter(|(attribute, _)| attribute == "dc")
            .map(|(_, value)| value.as_str())
            .collect()
    }

    pub fn is_under(&self, base: &Self) -> bool {
        self.folded.ends_with(&base.folded)
    }

    /// The same text for all DNs that are equal, and for no others.
    pub fn canonical(&self) -> String {
        let mut text = String::with_capacity(128);
        for pairs in &*self.folded {
            for (attribute, value) in pairs {
                text.extend([attribute, "=", &value.replace('=', "=="), "=+"]);
            }
            text.push(',');
        }
        text
    }

    /// The likely top of this entry's tree: the closing `dc` components, or else what follows its `ou` and `cn`.
    pub(super) fn naming_context(&self) -> Self {
        let is = |pairs: &[(String, String)], names: &[&str]| pairs.iter().all(|(name, _)| names.contains(&&**name));
        let start = match self.folded.iter().rev().take_while(|pairs| is(pairs, &["dc"])).count() {
            0 => self.folded.iter().take_while(|pairs| is(pairs, &["ou", "cn"])).count(),
            labels => self.folded.len() - labels,
        };
        let start = start.min(self.folded.len().saturating_sub(1));
        Self { written: self.written[start..].into(), folded: self.folded[start..].into() }
    }

    /// The deepest entry that has both DNs in its subtree, if there is one.
    pub fn common_base(&self, other: &Self) -> Option<Self> {
        let shared =
            self.folded.iter().rev().zip(other.folded.iter().rev()).take_while(|(ours, theirs)| ours == theirs).count();
        let start = self.folded.len() - shared;
        (shared > 0).then(|| Self { written: self.written[start..].into(), folded: self.folded[start..].into() })
    }
}

pub fn is_attribute(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-.;_".contains(c))
}

/// Splits at each `separator` that no backslash escapes.
fn split(text: &str, separator: char) -> Vec<&str> {
    let mut escaped = false;
    text.split(|c| {
        let splits = c == separator && !escaped;
        escaped = c == '\\' && !escaped;
        splits
    })
    .collect()
}

/// Trims, but keeps a final space that is escaped.
fn trim_value(value: &str) -> &str {
    let value = value.trim_start_matches(' ');
    let kept = value.trim_end_matches(' ');
    let backslashes = kept.bytes().rev().take_while(|byte| *byte == b'\\').count();
    value.get(..kept.len() + backslashes % 2).unwrap_or(kept)
}

fn unescape(value: &str) -> Option<String> {
    let digit = |byte: u8| char::from(byte).to_digit(16).and_then(|digit| u8::try_from(digit).ok());
    let (mut bytes, mut plain) = (value.bytes(), Vec::new());
    while let Some(byte) = bytes.next() {
        plain.push(if byte == b'\\' {
            let next = bytes.next()?;
            match digit(next) {
                Some(high) => high * 16 + digit(bytes.next()?)?,
                None => next,
            }
        } else {
            byte
        });
    }
    String::from_utf8(plain).ok()
}

/// No compatibility folding: AD keeps `ａdmins` and `admins` apart, so we must too.
fn fold(value: &str) -> String {
    if value.is_ascii() && !value.contains(' ') {
        return value.to_ascii_lowercase();
    }
    value.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ").to_lowercase().nfc().collect()
}

impl PartialEq for Dn {
    fn eq(&self, other: &Self) -> bool {
        self.folded == other.folded
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written.join(","))
    }
}

impl From<Dn> for String {
    fn from(dn: Dn) -> Self {
        dn.to_string()
    }
}

impl TryFrom<String> for Dn {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
            .ok_or_else(|| format!("{text:?} is not a whole DN; write one such as \"ou=people,dc=example,dc=org\""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dn(text: &str) -> Dn {
        Dn::parse(text).unwrap()
    }

    #[test]
    fn case_spacing_and_escaping_do_not_matter() {
        assert_eq!(dn("CN=Doe\\, Žofie , OU = Chat  Users,DC=x"), dn("cn=doe\\2C \\C5\\BEofie,ou=chat users,dc=x"));
        assert_eq!(dn("cn=a+sn=b,dc=x"), dn("SN=b + CN=a,dc=x"));
        assert_ne!(dn("cn=a\\,dc=x"), dn("cn=a,dc=x"));
        assert_eq!(dn(" CN = a\\  , DC=x\\\\ ").to_string(), "CN=a\\ ,DC=x\\\\");
    }

    #[test]
    fn text_that_is_no_dn_is_refused() {
        for text in ["", "chat-users", "cn=a,", "=a", "cn=a\\", "cn=\\ff", "example.org"] {
            assert_eq!(Dn::parse(text), None, "{text}");
        }
    }

    #[test]
    fn the_common_base_is_the_shared_suffix() {
        let people = dn("ou=people,dc=example,dc=org");
        assert_eq!(people.common_base(&dn("cn=chat,ou=groups,DC=Example,dc=org")), Some(dn("dc=example,dc=org")));
        assert_eq!(people.common_base(&dn("o=other")), None);
    }
}
