use regex::Regex;
use serde::{Deserialize, Serialize};

use super::Login;

/// A regular expression that must match a whole login.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct NamePattern {
    written: String,
    whole: Regex,
}

impl NamePattern {
    pub fn matches(&self, login: &Login) -> bool {
        self.whole.is_match(login.as_str())
    }
}

impl TryFrom<String> for NamePattern {
    type Error = &'static str;

    fn try_from(written: String) -> Result<Self, Self::Error> {
        let whole = Regex::new(&written).and_then(|_| Regex::new(&format!("^(?i:{written})$")));
        Ok(Self { whole: whole.map_err(|_| "write a regular expression, such as \"irc_.*\"")?, written })
    }
}

impl From<NamePattern> for String {
    fn from(pattern: NamePattern) -> Self {
        pattern.written
    }
}
