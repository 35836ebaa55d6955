//! One password has many spellings in Unicode. Keyboards differ in how they compose letters, XMPP servers apply
//! SASLprep before they ask us, and Synapse hashes the NFKC form.

use unicode_normalization::UnicodeNormalization;

use super::Password;

impl Password {
    /// The spelling that we hash: SASLprep's mapping (RFC 4013), without its prohibitions.
    #[doc(hidden)]
    #[must_use]
    pub fn normalised(&self) -> Self {
        let visible = self.expose().chars().filter(|c| !is_mapped_to_nothing(*c));
        // The spaces that NFKC leaves as they are.
        Self::of(visible.map(|c| if matches!(c, '\u{1680}' | '\u{200B}') { ' ' } else { c }).nfkc())
    }

    /// The spellings that a stored hash may be of, ours first. Older and imported hashes are of what was typed.
    /// The list depends on the password alone, so an unknown login costs what a wrong password costs.
    #[doc(hidden)]
    pub fn spellings(&self) -> Vec<Self> {
        let typed = self.expose();
        if typed.is_ascii() {
            return vec![self.clone()];
        }
        let mut spellings: Vec<Self> = Vec::new();
        for spelling in
            [self.normalised(), self.clone(), Self::of(typed.nfkc()), Self::of(typed.nfc()), Self::of(typed.nfd())]
        {
            if !spelling.expose().is_empty() && spellings.iter().all(|known| known.expose() != spelling.expose()) {
                spellings.push(spelling);
            }
        }
        spellings
    }

    fn of(characters: impl Iterator<Item = char>) -> Self {
        Self(characters.collect::<String>().into())
    }
}

/// Table B.1 of RFC 3454: soft hyphens, joiners and variation selectors. The RFC lists U+200B both there and among
/// the spaces, and Prosody makes it a space.
fn is_mapped_to_nothing(c: char) -> bool {
    matches!(c, '\u{AD}' | '\u{34F}' | '\u{1806}' | '\u{180B}'..='\u{180D}' | '\u{200C}' | '\u{200D}')
        || matches!(c, '\u{2060}' | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}')
}
