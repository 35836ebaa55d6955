use std::fmt;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{is_letter_or_digit, lower};
use crate::PolicyError;

const MAX_BYTES: usize = 1024;

/// A login name in its one canonical spelling: NFKC, lower case, no space at either end.
///
/// A stored login is read back as it was written, so newer Unicode tables cannot change it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Login(String);

impl Login {
    /// Folds any spelling of a name. `None` if no account could have it.
    pub fn parse(typed: &str) -> Option<Self> {
        let folded: String = if typed.is_ascii() {
            typed.to_ascii_lowercase()
        } else {
            // Upper case has one sigma and lower case two, so those two must be one letter.
            typed.nfkc().map(lower).map(|c| if c == 'ς' { 'σ' } else { c }).nfkc().collect()
        };
        let login = folded.trim();
        let fits = (1..=MAX_BYTES).contains(&login.len());
        (fits && !login.contains(|c: char| c.is_control() || c == ':')).then(|| Self(login.to_owned()))
    }

    /// The login of chatauth's own account. No naming rule allows it.
    pub fn service() -> Self {
        Self("chatauth#sync".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// What a protocol accepts as the name of a new account.
#[derive(Debug, Clone, Copy)]
pub struct NamingRule {
    /// Completes the sentence "a login must be".
    pub description: &'static str,
    /// Judges the name as typed, in NFC.
    pub allows: fn(&[char]) -> bool,
}

impl NamingRule {
    /// The rule of Tinode's own password scheme.
    pub const TINODE: Self = Self {
        description: "2 to 32 letters or digits, with . or _ allowed inside",
        allows: |name| is_word(name, is_letter_or_digit, "._"),
    };

    /// The rule for accounts that an operator makes or imports.
    pub const OPERATOR: Self = Self {
        description: "2 to 32 letters or digits, with . _ or - allowed inside",
        allows: |name| is_word(name, |c| is_letter_or_digit(c) || is_combining_mark(c), "._-"),
    };

    pub fn apply(self, typed: &str) -> Result<Login, PolicyError> {
        // NFC splits a few letters into a letter and a mark, so the name as typed counts too.
        let spellings: [Vec<char>; 2] = [typed.nfc().collect(), typed.chars().collect()];
        Login::parse(typed)
            .filter(|_| spellings.iter().any(|name| (self.allows)(name)))
            .ok_or(PolicyError::Login(self.description))
    }
}

fn is_word(name: &[char], is_letter: fn(char) -> bool, inside: &str) -> bool {
    matches!(name, [first, middle @ .., last] if name.len() <= 32
        && is_letter_or_digit(*first)
        && is_letter(*last)
        && middle.iter().all(|&c| is_letter(c) || inside.contains(c)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_name_are_one_login() {
        for (one, other) in [
            ("Alice", " alice "),
            ("Žofie", "z\u{30c}ofie"),
            ("ａｌｉｃｅ", "alice"),
            ("ΟΔΟΣ", "οδος"),
            ("İpek", "ipek"),
        ] {
            assert_eq!(Login::parse(one).unwrap(), Login::parse(other).unwrap());
        }
        assert_ne!(Login::parse("straße"), Login::parse("strasse"));
    }

    #[test]
    fn every_letter_and_digit_that_tinode_allows_makes_a_stable_login() {
        for c in ('\0'..=char::MAX).filter(|&c| is_letter_or_digit(c)) {
            let login = NamingRule::TINODE.apply(&format!("{c}{c}")).unwrap();
            assert_eq!(Login::parse(login.as_str()), Some(login), "{c:?}");
        }
    }

    #[test]
    fn tinode_sign_up_refuses_what_tinode_refuses() {
        for name in ["", "a", ".ab", "ab_", "a b", " ab", "a-b", "a@b", "a\nb", "a😀", &"a".repeat(33)] {
            assert!(NamingRule::TINODE.apply(name).is_err(), "{name:?}");
        }
        for name in ["ab", "a.b_c", "登录", &"ž".repeat(32)] {
            assert_eq!(NamingRule::TINODE.apply(name).unwrap().as_str(), name);
        }
    }
}
