use std::fmt;

use phonenumber::Mode;
use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Medium {
    Email,
    Phone,
}

impl Medium {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::Phone => "phone",
        }
    }

    /// Tinode's tag namespace for it.
    pub fn namespace(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::Phone => "tel",
        }
    }
}

/// A mail address in lower case, or a phone number in E.164.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Address {
    medium: Medium,
    value: String,
}

impl Address {
    /// A phone number must be in international form.
    pub fn parse(medium: Medium, typed: &str) -> Option<Self> {
        match medium {
            Medium::Email => {
                let value = typed.trim().to_lowercase();
                // Quotes, comments and address literals are legal, and only ever used to confuse.
                let is_plain = super::is_mail_address(&value)
                    && !value.contains(['"', '(', ')', '[', ']', '<', '>', ',', ';', ':', '\\']);
                (is_plain && value.parse::<lettre::Address>().is_ok()).then_some(Self { medium, value })
            }
            Medium::Phone => Self::phone(None, typed),
        }
    }

    /// A phone number as it is dialled in `country`, given as two capital letters.
    pub fn phone(country: Option<&str>, typed: &str) -> Option<Self> {
        // The parser would pick a number out of any text, and read letters as keys.
        let typed = Some(typed.trim())
            .filter(|typed| typed.len() <= 40 && typed.chars().all(|c| c.is_ascii_digit() || " +-./()".contains(c)))?;
        let country = country.map(str::parse).transpose().ok()?;
        let e164 =
            |country, text: &str| Some(phonenumber::parse(country, text).ok()?.format().mode(Mode::E164).to_string());
        // Each reading drops trunk prefixes. A number with more of them would be stored in a form that nothing finds.
        let value = e164(country, typed).filter(|value| e164(None, value).as_ref() == Some(value))?;
        Some(Self { medium: Medium::Phone, value }).filter(Self::is_well_formed)
    }

    /// For one that was read back. Numbering plans change, so a phone number is judged by its shape alone.
    #[doc(hidden)]
    pub fn is_well_formed(&self) -> bool {
        match self.medium {
            Medium::Email => Self::parse(self.medium, &self.value).as_ref() == Some(self),
            Medium::Phone => self.value.strip_prefix('+').is_some_and(|digits| {
                (7..=15).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
            }),
        }
    }

    pub fn medium(&self) -> Medium {
        self.medium
    }

    pub fn value(&self) -> &str {
        &self.value
    }
}

/// As a Tinode tag: `email:a@example.org`, `tel:+4930123456`.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.medium.namespace(), self.value)
    }
}

/// An address at which the account's owner has received a code.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct VerifiedAddress {
    pub address: Address,
    pub verified_at: Timestamp,
}

/// A person as an OIDC provider knows them.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, schemars::JsonSchema)]
#[schemars(inline)]
pub struct Subject {
    /// A URL, so it holds no space.
    pub issuer: String,
    pub subject: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_that_would_not_read_back_as_itself_is_refused() {
        assert_eq!(Address::phone(Some("DE"), "00000072790"), None);
        assert_eq!(Address::parse(Medium::Phone, "+490000072790"), None);
        assert_eq!(Address::parse(Medium::Phone, "+39 06 1234 5678").unwrap().value, "+390612345678");
    }

    #[test]
    fn spellings_of_one_address_are_one_address() {
        let value = |address: Option<Address>| address.unwrap().value;
        assert_eq!(value(Address::parse(Medium::Email, " Alice@Example.ORG ")), "alice@example.org");
        assert_eq!(value(Address::parse(Medium::Phone, "+49 (0)151 234-56789")), "+4915123456789");
        assert_eq!(value(Address::phone(Some("DE"), "0151 23456789")), "+4915123456789");
        for typed in ["alice", "a@b.org\r\nBcc: c@d.org", "Alice <a@b.org>", "a@b.org,c@d.org", "a@[127.0.0.1]"] {
            assert_eq!(Address::parse(Medium::Email, typed), None, "{typed}");
        }
        for typed in ["", "+", "015123456789", "+49 call 15123456789", "+491", "+4915123456789012345"] {
            assert_eq!(Address::parse(Medium::Phone, typed), None, "{typed}");
        }
    }
}
