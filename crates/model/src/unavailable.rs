use std::fmt::Display;

/// A back end could not answer. This says nothing about the person, and is never a refusal.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(String);

impl Unavailable {
    pub fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}
