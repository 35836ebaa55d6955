//! Empty databases on the server that `scripts/with-postgres` starts.

use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

pub const SECRET_KEY: &str = "dGhpcnR5LXR3byBieXRlcyBmb3IgdGVzdHMgb25seSE=";

#[derive(Clone)]
pub struct Database {
    pub url: String,
}

impl Database {
    /// A schema of its own, which is far cheaper to make than a database.
    pub fn new() -> Self {
        let server = std::env::var("TEST_POSTGRES_URL")
            .unwrap_or_else(|_| panic!("run this through scripts/test or scripts/with-postgres"));
        let schema = format!("site_{:x}", fastrand::u128(..));
        let database = Self { url: format!("{server}?options=-csearch_path%3D{schema}") };
        database.sql(&format!("CREATE SCHEMA {schema}"));
        database
    }

    pub fn settings(&self) -> Value {
        json!({"store": {"url": self.url}, "secret_key": SECRET_KEY})
    }

    /// The result's rows, a line each.
    pub fn sql(&self, sql: &str) -> String {
        run(Command::new(program("psql")).args(["-XAtq", "-d", &self.url, "-c", sql]))
    }

    /// As a person at psql sees it.
    pub fn print(&self, sql: &str) -> String {
        run(Command::new(program("psql")).args(["-X", "-d", &self.url, "-c", sql]))
    }
}

/// Debian keeps the server's programs off the path, and wraps the clients in a slow script.
pub fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let programs = versions.map(|version| version.path().join("bin").join(name));
    programs.filter(|program| program.exists()).max().unwrap_or_else(|| name.into())
}

/// The output of a program that must succeed.
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim_end().to_owned()
}
