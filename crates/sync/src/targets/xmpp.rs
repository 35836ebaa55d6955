//! What the XMPP servers share.

use crate::target::{Bridge, Failure, Kind};

pub(super) fn kind(name: &'static str) -> Kind {
    Kind { name, by_name: true, bridge: Some(Bridge::Xmpp), ..Kind::BASIC }
}

/// The hosts as an XMPP server spells them. An error starts with the key at fault.
pub(super) fn hosts(written: &[String]) -> Result<Vec<String>, String> {
    let is_host = |host: &String| !host.is_empty() && !host.contains(is_forbidden);
    if written.is_empty() || !written.iter().all(is_host) {
        return Err("hosts: list the domains in your users' addresses, such as [\"example.org\"]".to_owned());
    }
    Ok(written.iter().map(|host| host.to_lowercase()).collect())
}

/// Closing sessions on a host that the server lacks succeeds, and closes none.
pub(super) fn check_hosts(server: &str, ours: &[String], theirs: &[&str]) -> Result<(), Failure> {
    let Some(missing) = ours.iter().find(|host| !theirs.contains(&host.as_str())) else { return Ok(()) };
    let (key, theirs) = (server.to_lowercase(), theirs.join(", "));
    Err(Failure::Down(format!("{server} has no host {missing}; in sync.{key}.hosts, choose from: {theirs}")))
}

/// An XMPP server folds `straße` to `strasse` before it asks us, so a session of that name is someone else's.
pub(super) fn check_user(login: &str) -> Result<(), Failure> {
    let is_folded = stringprep::nodeprep(login).is_ok_and(|folded| folded != login);
    if is_folded || login.contains(is_forbidden) { Err(Failure::NoUser) } else { Ok(()) }
}

fn is_forbidden(letter: char) -> bool {
    letter.is_whitespace() || letter.is_control() || "\"&'/:<>@".contains(letter)
}
