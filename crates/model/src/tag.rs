use serde::{Deserialize, Serialize};

use super::{is_letter_or_digit, lower};

/// A search tag that Tinode will store: `music` or `email:a@example.org`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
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
    fn tags_that_tinode_would_choke_on_are_dropped() {
        let (longest, too_long) = ("é".repeat(96), format!("email:{}", "a".repeat(91)));
        let given = ["Music", "music", "a b", "tel:+49", "x:y", "email:", "a:b:c", "", &longest, &too_long];
        let kept = Tag::collect(given);
        assert_eq!(kept.iter().map(Tag::as_ref).collect::<Vec<_>>(), ["music", "tel:+49", &longest]);
    }
}
