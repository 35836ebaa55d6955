//! What was done since the last run ended.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::context::Context;
use crate::report::{Change, MOST_LISTED};

#[derive(Default)]
pub(super) struct Journal(RefCell<(BTreeMap<String, usize>, Vec<Change>)>);

impl Journal {
    pub fn note(&self, context: &Context, change: Change) {
        context.audit(&change);
        let (counts, changes) = &mut *self.0.borrow_mut();
        *counts.entry(change.action.as_str().to_owned()).or_default() += 1;
        if changes.len() < MOST_LISTED {
            changes.push(change);
        }
    }

    pub fn take(&self) -> (BTreeMap<String, usize>, Vec<Change>) {
        self.0.take()
    }
}
