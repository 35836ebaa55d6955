//! The login sequence, whichever protocol calls it.

mod overload;
mod passwords;
mod proofs;
mod second_factor;
mod throttle;
