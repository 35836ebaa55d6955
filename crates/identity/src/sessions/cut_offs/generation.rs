//! Tells a Tinode user's tokens from before a cut-off from those after it.
//!
//! Tinode signs 16 feature bits into each token. It takes them from our answer to a login, gives meaning to the lowest
//! two, and copies all into the token that it issues at each reconnect. The other 14 carry the generation. So no clock
//! is compared, and a token that Tinode renewed without asking us is still known to be old.

use serde::{Deserialize, Serialize};

use crate::model::Features;
use crate::storage::records::Record;

const TINODES_OWN_BITS: u16 = 2;

/// How often a Tinode user's sessions have been ended. It is kept for good, since starting again would revive tokens.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Generation(u16);

impl Record for Generation {
    const KIND: &str = "cut_off.generation";
}

impl Generation {
    /// No token of this one is accepted, since no cut-off could end it. If the count wrapped round, a thief could
    /// collect a token of every generation.
    const LAST: Self = Self(u16::MAX >> TINODES_OWN_BITS);

    pub fn is_first(self) -> bool {
        self == Self::default()
    }

    pub(super) fn next(self) -> Self {
        Self(self.0.saturating_add(1).min(Self::LAST.0))
    }

    /// The feature bits for a login in this generation.
    pub fn feature_bits(self, features: Features) -> u16 {
        self.0 << TINODES_OWN_BITS | u16::from(features.no_login) << 1 | u16::from(features.validated)
    }

    /// Whether a token with these feature bits is of this generation.
    pub fn accepts(self, feature_bits: u16) -> bool {
        self != Self::LAST && feature_bits >> TINODES_OWN_BITS == self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_number_of_cut_offs_revives_a_token() {
        let (features, mut generation) = (Features { validated: true, no_login: false }, Generation::default());
        let (first, second) = (generation.feature_bits(features), generation.next().feature_bits(features));
        assert_eq!((first, second), (1, 5));
        for count in 0..40_000 {
            let token = generation.feature_bits(features);
            assert_eq!(generation.accepts(token), count < 16_383);
            assert_eq!([first, second].map(|bits| generation.accepts(bits)), [count == 0, count == 1]);
            generation = generation.next();
            assert!(!generation.accepts(token));
        }
    }
}
