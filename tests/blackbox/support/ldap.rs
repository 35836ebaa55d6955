//! What the slapd and Samba fixtures share.

use std::io::Write;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

/// The password of the fixtures' users.
pub const PASSWORD: &str = "Correct horse 1";

/// `login`, a colon and [`PASSWORD`].
pub fn secret(login: &str) -> String {
    format!("{login}:{PASSWORD}")
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/ldap").join(name)
}

/// A loopback address for one server alone, so that nobody takes its ports while it is stopped.
pub fn own_address() -> Ipv4Addr {
    Ipv4Addr::new(127, fastrand::u8(1..255), fastrand::u8(..), fastrand::u8(1..255))
}

/// One line of LDIF, for a value of any bytes.
pub fn line(attribute: &str, value: impl AsRef<[u8]>) -> String {
    format!("{attribute}:: {}\n", STANDARD.encode(value))
}

/// LDIF that replaces an attribute's values with one.
pub fn replace(dn: &str, attribute: &str, value: &str) -> String {
    format!("{}changetype: modify\nreplace: {attribute}\n{}\n", line("dn", dn), line(attribute, value))
}

/// LDIF that renames an entry and moves it under `parent`.
pub fn rename(dn: &str, name: &str, parent: &str) -> String {
    format!("dn: {dn}\nchangetype: modrdn\nnewrdn: {name}\ndeleteoldrdn: 1\nnewsuperior: {parent}\n\n")
}

pub fn delete(dn: &str) -> String {
    format!("dn: {dn}\nchangetype: delete\n\n")
}

/// A directory's settings with some keys replaced; `null` removes one.
pub fn overlay(mut directory: Value, overrides: Value) -> Value {
    let (keys, Value::Object(overrides)) = (directory.as_object_mut().unwrap(), overrides) else {
        panic!("the overrides are not an object")
    };
    keys.extend(overrides);
    keys.retain(|_, value| !value.is_null());
    directory
}

/// The output of a tool that must succeed.
pub fn run(command: &mut Command, input: &str) -> String {
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {command:?} ({error}); use scripts/test"));
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
