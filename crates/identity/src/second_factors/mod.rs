//! Second factors. The rest of the core asks `Account::has_second_factor`, and hands over the code that was typed.

mod enrolment;
mod login;
mod own;
mod recovery_codes;
mod rule;

pub(crate) use login::{LINK_WITHIN, Purpose};
pub use own::SecondFactors;
pub(crate) use rule::SecondFactorRule;
pub use rule::SecondFactorSettings;
