use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How far Tinode trusts a user.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Anon,
    #[default]
    Auth,
    Root,
}

impl Level {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Anon => "anon",
            Self::Auth => "auth",
            Self::Root => "root",
        }
    }
}

impl FromStr for Level {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        [Self::Anon, Self::Auth, Self::Root]
            .into_iter()
            .find(|level| level.as_str().eq_ignore_ascii_case(text))
            .ok_or("a level is anon, auth or root")
    }
}
