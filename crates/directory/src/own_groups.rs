//! chatauth's own groups, where a setting names them beside a directory's. The core knows their members.

use chatauth_model::GroupName;
use serde::{Deserialize, Deserializer};

use super::{Directory, Dn, Membership};

/// A group in a setting: a DN, or the plain name of one of chatauth's own.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct GroupSetting(pub Dn);

impl TryFrom<String> for GroupSetting {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.contains('=') {
            return Dn::try_from(text).map(Self);
        }
        let name = GroupName::parse(&text).map_err(|rule| format!("{text:?} is not a whole DN, and {rule}"))?;
        Ok(Self(Dn::own(&name)))
    }
}

impl GroupSetting {
    /// For serde's `deserialize_with`.
    pub fn list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Dn>, D::Error> {
        Ok(Vec::<Self>::deserialize(deserializer)?.into_iter().map(|group| group.0).collect())
    }
}

#[doc(hidden)]
impl Directory {
    /// Those that this directory's settings name.
    pub fn own_groups(&self) -> impl Iterator<Item = &Dn> {
        self.named_groups().filter(|group| group.is_own())
    }

    /// The membership of someone who is also in these groups of chatauth's own.
    pub fn with_own_groups(&self, membership: Membership, own: &[Dn]) -> Membership {
        if own.is_empty() { membership } else { self.membership_in(&[&membership.groups, own].concat()) }
    }
}
