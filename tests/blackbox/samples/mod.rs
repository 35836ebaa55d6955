//! The files under `samples/` and `packaging/`, in the programs that they are written for.

pub mod compose;
mod nginx;
mod prometheus;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

fn path(sample: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(sample)
}

fn read(sample: &str) -> String {
    fs::read_to_string(path(sample)).unwrap()
}

/// A sample with the test's own addresses and paths in place of those that it ships with.
#[track_caller]
fn adapted(sample: &str, changes: &[(&str, &str)]) -> String {
    let mut text = read(sample);
    for (shipped, ours) in changes {
        assert!(text.contains(shipped), "{sample} has no {shipped}");
        text = text.replace(shipped, ours);
    }
    text
}

/// JSON whose comments have lines of their own.
fn commented_json(text: &str) -> Value {
    serde_json::from_str(&text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<String>()).unwrap()
}

#[test]
fn the_debian_changelog_begins_with_this_version() {
    let changelog = include_str!("../../../packaging/debian/changelog");

    assert!(changelog.starts_with(concat!("chatauth (", env!("CARGO_PKG_VERSION"), ") ")), "{changelog}");
}
