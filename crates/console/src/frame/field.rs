//! An input with its label, its hint and its error.

use askama::Template;
use askama::filters::HtmlSafe;

/// A value, and its label.
pub(crate) type Choice<'a> = (&'a str, &'a str);

#[derive(Template)]
#[template(path = "field.html")]
pub(crate) struct Field<'a> {
    pub(super) name: &'a str,
    pub(super) label: &'a str,
    /// Further attributes of the input, as HTML.
    pub(super) attributes: &'static str,
    pub(super) value: &'a str,
    pub(super) error: Option<&'a str>,
    pub(super) hint: String,
    pub(super) has_focus: bool,
    /// With any, it is a list to choose from.
    pub(super) choices: Vec<Choice<'a>>,
}

impl HtmlSafe for Field<'_> {}

impl Field<'_> {
    pub fn hint(self, hint: impl AsRef<str>) -> Self {
        Self { hint: hint.as_ref().to_owned(), ..self }
    }

    fn is_chosen(&self, value: &str) -> bool {
        self.value == value
    }

    fn described_by(&self) -> String {
        let parts = [(!self.hint.is_empty(), "hint"), (self.error.is_some(), "error")];
        let ids = parts.iter().filter(|(is_shown, _)| *is_shown).map(|(_, part)| format!("{}-{part}", self.name));
        ids.collect::<Vec<_>>().join(" ")
    }
}
