//! An operation as a challenge keeps it: in a bounded size, however much its request names.

use serde::{Deserialize, Serialize};

use super::operation::Operation;
use crate::keys::Digest;

/// As JSON. Any one device's id fits.
const LONGEST_KEPT: usize = 600;

/// Stands for a target that is too long to keep.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct LongTarget {
    digest: Digest,
    devices: usize,
}

impl Operation {
    pub(super) fn shortened(&self) -> (Self, Option<LongTarget>) {
        let (bare, devices) = match self {
            Self::CloseDevices(ids) => (Self::CloseDevices(Vec::new()), ids.len()),
            Self::AddAddress(_) => (Self::AddAddress(String::new()), 0),
            Self::Register | Self::SetPassword | Self::Deactivate => return (self.clone(), None),
        };
        let json = serde_json::json!(self).to_string();
        if json.len() <= LONGEST_KEPT {
            return (self.clone(), None);
        }
        (bare, Some(LongTarget { digest: Digest::of(json.as_bytes()), devices }))
    }

    /// Enough of a shortened operation to describe it: the number of its devices, with empty ids.
    pub(super) fn outline(&self, long: Option<LongTarget>) -> Self {
        match (self, long) {
            (Self::CloseDevices(_), Some(long)) => Self::CloseDevices(vec![String::new(); long.devices]),
            _ => self.clone(),
        }
    }
}
