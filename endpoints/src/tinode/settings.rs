use std::num::NonZeroUsize;

use chatauth_identity::model::Tag;
use serde::{Deserialize, Serialize};

/// `max_tag_count` in the `tinode.conf` that Tinode ships.
const STOCK_MAX_TAGS: NonZeroUsize = NonZeroUsize::new(16).unwrap();

/// The `tinode` section of the config file, which explains each field.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TinodeSettings {
    pub routing: Routing,
    pub path_prefix: PathPrefix,
    pub restricted_tags: Vec<Namespace>,
    pub max_tags: NonZeroUsize,
    pub default_access: DefaultAccess,
}

impl Default for TinodeSettings {
    fn default() -> Self {
        Self {
            routing: Routing::Both,
            path_prefix: PathPrefix::default(),
            restricted_tags: ["basic", "email", "tel"].map(|name| Namespace(name.to_owned())).into(),
            max_tags: STOCK_MAX_TAGS,
            default_access: DefaultAccess::default(),
        }
    }
}

/// More keys of that section. [`TinodeSettings`] is released, and so cannot gain them.
#[derive(Debug, Clone, Copy)]
pub struct Switches {
    pub sign_up: bool,
    pub name_tags: bool,
}

impl Default for Switches {
    fn default() -> Self {
        Self { sign_up: true, name_tags: false }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Routing {
    Both,
    Single,
    Separate,
}

/// Empty, or a path with a first slash and no last one.
#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct PathPrefix(String);

impl PathPrefix {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for PathPrefix {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let mut prefix = String::new();
        for segment in text.split('/').filter(|segment| !segment.is_empty()) {
            if matches!(segment, "." | "..")
                || !segment.chars().all(|c| c.is_ascii_alphanumeric() || "-._~".contains(c))
            {
                return Err("write a path of ASCII letters, digits and -._~ such as \"/tinode\"");
            }
            prefix.extend(["/", segment]);
        }
        Ok(Self(prefix))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct Namespace(pub(super) String);

impl TryFrom<String> for Namespace {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Tag::is_namespace(&text)
            .then_some(Self(text))
            .ok_or("write 2 to 16 lower-case letters, digits or _ with no colon, such as \"email\"")
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DefaultAccess {
    /// The Tinode access mode that logged-in users get: letters from `JRWPASDO`, or `N` for no access.
    pub auth: AccessMode,
    /// The Tinode access mode that anonymous users get.
    pub anon: AccessMode,
}

impl Default for DefaultAccess {
    fn default() -> Self {
        Self { auth: AccessMode("JRWPAS".to_owned()), anon: AccessMode("N".to_owned()) }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct AccessMode(String);

impl TryFrom<String> for AccessMode {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let mode = text.to_ascii_uppercase();
        let valid = mode == "N" || (!mode.is_empty() && mode.chars().all(|c| "JRWPASDO".contains(c)));
        valid.then_some(Self(mode)).ok_or("write letters out of JRWPASDO, or \"N\" for no access")
    }
}
