//! What follows a login: our own tokens, the cut-off that ends sessions everywhere, and when someone was last seen.

pub mod cut_offs;
pub mod last_seen;
pub mod tokens;
