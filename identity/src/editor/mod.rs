//! Changes an account together with the proofs that the change relies on or revokes.

mod modify;
mod proof;
mod revocation;

use std::sync::Arc;

use crate::db::Db;
use crate::tickets::Tickets;

pub use proof::KeepDevices;
pub(crate) use proof::{Proof, Revokes, Terms};
pub(crate) use revocation::RevocationMark;

pub(crate) struct AccountEditor {
    db: Db,
    tickets: Arc<Tickets>,
}

impl AccountEditor {
    pub(crate) fn new(db: &Db, tickets: &Arc<Tickets>) -> Self {
        Self { db: db.clone(), tickets: tickets.clone() }
    }
}
