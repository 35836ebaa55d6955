//! `rtagns`: the tag namespaces that users may not edit. Tinode exits if this fails at its start, so
//! it depends on no back end.

use super::Call;
use super::wire::Reply;

/// In Go's syntax. Tinode searches for a word that matches as a tag of the first namespace too.
const LOCAL_LOGIN: &str = r"^[\pL\pN][-_.\pL\pN]{0,30}[\pL\pN]$";

pub fn run(call: &Call<'_>) -> Reply {
    Reply { strarr: Some(call.settings.restricted_tags.clone()), ..Reply::with_bytes(LOCAL_LOGIN) }
}
