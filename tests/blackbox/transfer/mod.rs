//! `chatauth export` and `chatauth import`.

mod csv;
mod export;
mod hashes;
mod ldif;
mod lost_key;
mod records;
mod tinode;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::site::{Output, Site};

/// Of `carol123`, made by libxcrypt.
const BCRYPT: &str = "$2b$04$num.F2PCtXE1zuvA./35M.TS/PFJ5BUNMf8Mq2V3OtzXW6eoR2dFO";

fn sample_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/import").join(name)
}

fn sample(name: &str) -> String {
    fs::read_to_string(sample_path(name)).unwrap()
}

async fn import(site: &Site, contents: impl AsRef<[u8]>, options: &[&str]) -> Output {
    site.write("input", contents);
    site.run(&[&["import", "input", "--json"], options].concat()).await
}

async fn export(site: &Site) -> String {
    site.run(&["export", "-"]).await.success()
}

/// The accounts, without what differs between two imports of one list.
async fn people(site: &Site) -> Vec<Value> {
    let mut accounts = site.accounts().await;
    for account in &mut accounts {
        account.as_object_mut().unwrap().retain(|key, _| key != "id" && key != "created_at");
    }
    accounts
}

/// `added`, `present` and `skipped` of an import that must have succeeded.
#[track_caller]
fn counts(output: Output) -> [u64; 3] {
    let summary = output.json();
    ["added", "present", "skipped"].map(|key| summary[key].as_u64().unwrap())
}

/// Checks that exactly these lines were refused, each with these words.
#[track_caller]
fn assert_problems(output: Output, expected: &[(u64, &str)]) {
    let summary: Value = serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:#?}"));
    let (problems, message) = (summary["problems"].as_array().unwrap(), output.failure());
    assert_eq!(problems.len(), expected.len(), "{message}");
    for (problem, (line, words)) in problems.iter().zip(expected) {
        let said = problem["message"].as_str().unwrap();
        assert!(problem["line"] == *line && said.contains(words), "wanted line {line}: {words}, in {message}");
        assert!(message.contains(&format!("line {line}: {said}")), "{message}");
    }
}
