//! Changes an account together with the proofs that the change relies on or revokes.

mod modify;
mod proof;
mod revocation;

use std::sync::Arc;

use crate::sessions::cut_offs::CutOffs;
use crate::storage::db::Db;
use crate::storage::tickets::Tickets;

pub use proof::KeepDevices;
pub(crate) use proof::{Proof, Revokes, Terms};
pub(crate) use revocation::{Revocation, RevocationMark};

pub(crate) struct AccountEditor {
    db: Db,
    tickets: Arc<Tickets>,
    pub cut_offs: Arc<CutOffs>,
}

impl AccountEditor {
    pub(crate) fn new(db: &Db, tickets: &Arc<Tickets>, cut_offs: &Arc<CutOffs>) -> Self {
        Self { db: db.clone(), tickets: tickets.clone(), cut_offs: cut_offs.clone() }
    }
}
