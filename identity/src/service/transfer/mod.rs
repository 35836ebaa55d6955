//! Moving records out of a store and into one.
//!
//! An import is two passes over a file, in batches that share no state here: one that checks and one
//! that applies. What must be remembered between batches is in a [`Ledger`], which the sender keeps.

mod export;
mod import;
mod item;
mod ledger;
mod record;
mod without_key;

pub use export::{Counts, End, Export, Header};
pub use import::{Pass, Verdict};
pub use item::{Item, Newcomer, NewcomerSecret};
pub use ledger::Ledger;
pub use record::Record;
