use unicode_normalization::UnicodeNormalization;

use super::{Account, lower};
use crate::PolicyError;

const MOST_CHARACTERS: usize = 256;

/// A part of a login, a name, a mail address or a phone number. Capitals do not count.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SearchText(String);

impl SearchText {
    pub fn parse(typed: &str) -> Result<Self, PolicyError> {
        let text: String = typed.trim().nfc().map(fold).collect();
        let fits = (1..=MOST_CHARACTERS).contains(&text.chars().count()) && !text.contains(char::is_control);
        fits.then_some(Self(text)).ok_or(PolicyError::Profile("a search is one line of 1 to 256 characters"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn matches(&self, account: &Account) -> bool {
        Self::searched(account).contains(&self.0)
    }

    /// All that a search looks at, a field on each line.
    #[doc(hidden)]
    pub fn searched(account: &Account) -> String {
        let fields = [Some(account.login.as_str()), account.name.as_deref(), account.email.as_deref()];
        let addresses = account.addresses.iter().map(|verified| verified.address.value());
        fields.into_iter().flatten().chain(addresses).flat_map(|field| field.chars().map(fold).chain(['\n'])).collect()
    }

    /// For each character, those that match it.
    #[doc(hidden)]
    pub fn spellings(&self) -> impl Iterator<Item = Vec<char>> {
        self.0
            .chars()
            .map(|c| c.to_uppercase().chain(['ς']).filter(|&it| it != c && fold(it) == c).chain([c]).collect())
    }
}

/// Nothing outside ASCII folds into it, so that a database can fold the same way in any locale.
fn fold(c: char) -> char {
    match lower(c) {
        'ς' => 'σ',
        folded if folded.is_ascii() != c.is_ascii() => c,
        folded => folded,
    }
}
