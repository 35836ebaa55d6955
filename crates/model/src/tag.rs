use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{Login, is_letter_or_digit, lower};

/// A search tag that Tinode will store: `music` or `email:a@example.org`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tag(String);

impl Tag {
    const MAX_CHARS: usize = 96;
    /// The most tags that one account may carry. Tinode's shipped limit is 16.
    pub const MAX_COUNT: usize = 128;

    /// `None` for a tag that would make Tinode fail to create the user.
    pub fn parse(text: &str) -> Option<Self> {
        let tag: String = text.trim().chars().map(lower).take(Self::MAX_CHARS + 1).collect();
        let value = match tag.split_once(':') {
            Some((namespace, value)) => Self::is_namespace(namespace).then_some(value)?,
            None => &tag,
        };
        let valid = !value.is_empty()
            && tag.chars().count() <= Self::MAX_CHARS
            && value.chars().all(|c| is_letter_or_digit(c) || "-_+.!?#@".contains(c));
        valid.then_some(Self(tag))
    }

    /// The usable tags among `texts`, in order, each once.
    pub fn collect(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Self> {
        let mut tags = Vec::new();
        for tag in texts.into_iter().filter_map(|text| Self::parse(text.as_ref())) {
            if !tags.contains(&tag) {
                tags.push(tag);
            }
        }
        tags
    }

    /// The tags without a prefix by which colleagues find a person, the most useful first. Tinode's search matches
    /// whole tags, and never the display name.
    #[doc(hidden)]
    pub fn of_name(name: Option<&str>, login: &Login, email: Option<&str>) -> Vec<Self> {
        const APOSTROPHES: [char; 2] = ['\'', '’'];
        let name: String = name.unwrap_or_default().nfc().collect();
        let ends_word = |c: char| !is_letter_or_digit(c) && !is_combining_mark(c);
        let words = name.split(|c: char| ends_word(c) && c != '-' && !APOSTROPHES.contains(&c));
        let words = words.map(|word| word.trim_matches(ends_word).replace(APOSTROPHES, ""));
        let others = [login.as_str()].into_iter().chain(email).chain(name.split(ends_word)).map(str::to_owned);
        // Tinode drops any other.
        let is_kept = |text: &String| text.starts_with(char::is_alphanumeric) && text.chars().nth(1).is_some();
        Self::collect(words.chain(others).filter(|text| is_kept(text) && !text.contains(':')))
    }

    /// Whether `name` can stand before a tag's colon.
    pub fn is_namespace(name: &str) -> bool {
        (2..=16).contains(&name.len())
            && name.starts_with(|c: char| c.is_ascii_lowercase())
            && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
    }
}

impl AsRef<str> for Tag {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_word_of_a_name_is_a_tag() {
        for (name, words) in [
            ("Fischer, Lena (IT)", &["fischer", "lena", "it", "lf", "l@example.org"][..]),
            ("Dr. J. Mu\u{308}ller-Lang", &["dr", "müller-lang", "lf", "l@example.org", "müller", "lang"]),
            ("Seán O’Brien", &["seán", "obrien", "lf", "l@example.org", "brien"]),
            ("email:boss 王伟", &["email", "boss", "王伟", "lf", "l@example.org"]),
        ] {
            let tags = Tag::of_name(Some(name), &Login::parse("lf").unwrap(), Some("L@example.org"));
            assert_eq!(tags.iter().map(Tag::as_ref).collect::<Vec<_>>(), words);
        }
    }

    #[test]
    fn tags_that_tinode_would_choke_on_are_dropped() {
        let (longest, too_long) = ("é".repeat(96), format!("email:{}", "a".repeat(91)));
        let given = ["Music", "music", "a b", "tel:+49", "x:y", "email:", "a:b:c", "", &longest, &too_long];
        let kept = Tag::collect(given);
        assert_eq!(kept.iter().map(Tag::as_ref).collect::<Vec<_>>(), ["music", "tel:+49", &longest]);
    }
}
