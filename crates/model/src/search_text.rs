use unicode_normalization::UnicodeNormalization;

use super::{Account, lower};
use crate::PolicyError;

const MOST_CHARACTERS: usize = 256;
/// Only letters before this lose their accents. That covers Latin, Greek and Cyrillic.
const FIRST_KEPT_WHOLE: char = '\u{2130}';

/// Parts of a login, a name, a mail address or a phone number, in any order. Capitals and accents do not count.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SearchText(String);

impl SearchText {
    pub fn parse(typed: &str) -> Result<Self, PolicyError> {
        let text: String = typed.trim().nfc().filter_map(fold).collect();
        let fits = (1..=MOST_CHARACTERS).contains(&text.chars().count()) && !text.contains(char::is_control);
        fits.then_some(Self(text)).ok_or(PolicyError::Profile("a search is one line of 1 to 256 characters"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// A comma may follow a surname.
    #[doc(hidden)]
    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.0.split_whitespace().map(|word| word.strip_suffix(',').filter(|rest| !rest.is_empty()).unwrap_or(word))
    }

    pub fn matches(&self, account: &Account) -> bool {
        let searched = Self::searched(account);
        self.words().all(|word| searched.contains(word))
    }

    /// All that a search looks at, a field on each line.
    #[doc(hidden)]
    pub fn searched(account: &Account) -> String {
        let fields = [Some(account.login.as_str()), account.name.as_deref(), account.email.as_deref()];
        let addresses = account.addresses.iter().map(|verified| verified.address.value());
        let lines = fields.into_iter().flatten().chain(addresses);
        lines.flat_map(|field| field.chars().filter_map(fold).chain(['\n'])).collect()
    }

    #[doc(hidden)]
    pub fn longest_word(&self) -> &str {
        self.words().max_by_key(|word| word.len()).unwrap_or_default()
    }

    /// For each character of the longest word, those that match it.
    #[doc(hidden)]
    pub fn spellings(&self) -> impl Iterator<Item = Vec<char>> {
        let folded: Vec<(char, Option<char>)> = (' '..FIRST_KEPT_WHOLE).map(|c| (c, fold(c))).collect();
        self.longest_word().chars().map(move |c| {
            let early = folded.iter().filter(|(_, folded)| *folded == Some(c)).map(|(spelling, _)| *spelling);
            early.chain(c.to_uppercase().chain([c]).filter(|it| *it >= FIRST_KEPT_WHOLE)).chain([c]).collect()
        })
    }
}

/// `None` for an accent that stands apart from its letter.
fn fold(c: char) -> Option<char> {
    let is_accent = |c: char| ('\u{300}'..='\u{36f}').contains(&c);
    if c.is_ascii() {
        return Some(c.to_ascii_lowercase());
    } else if is_accent(c) {
        return None;
    }
    let mut parts = std::iter::once(c).nfd();
    let bare = parts.next().filter(|_| c < FIRST_KEPT_WHOLE && parts.all(is_accent));
    Some(match lower(bare.unwrap_or(c)) {
        'ς' => 'σ',
        'ø' => 'o',
        'ł' => 'l',
        'đ' => 'd',
        'ı' => 'i',
        '’' | '‘' | 'ʼ' | '´' => '\'',
        folded => folded,
    })
}
