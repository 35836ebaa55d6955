//! `rtagns`: the tag namespaces that users may not edit. Tinode exits if this fails at its start, so
//! it depends on no back end.

use super::call::Call;
use super::settings::Namespace;
use super::wire::Reply;

/// In Go's syntax. The protocol asks for it, though Tinode 0.25 makes no use of it.
const LOCAL_LOGIN: &str = r"^[\pL\pN][-_.\pL\pN]{0,30}[\pL\pN]$";
/// A directory's login may be whatever fits in a tag.
const ANY_LOGIN: &str = r"^[-_+.!?#@\pL\pN]{1,90}$";

pub fn run(call: &Call<'_>) -> Reply {
    let directories = call.identity.directories();
    let mut namespaces = call.settings.restricted_tags.clone();
    // Otherwise users could tag themselves into any group.
    let group = Namespace("group".to_owned());
    if directories.iter().any(|directory| !directory.settings().tag_groups.is_empty()) && !namespaces.contains(&group) {
        namespaces.push(group);
    }
    Reply {
        strarr: Some(namespaces),
        ..Reply::with_bytes(if directories.is_empty() { LOCAL_LOGIN } else { ANY_LOGIN })
    }
}
