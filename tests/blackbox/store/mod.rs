//! The embedded store's folder.

mod compatibility;
mod crash;
mod faults;
mod fdatasync;
mod races;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{encode, outcome, token, uid};

/// `path` and everything under it.
fn walk(path: &Path) -> Vec<PathBuf> {
    let mut paths = vec![path.to_owned()];
    if path.is_dir() {
        paths.extend(fs::read_dir(path).unwrap().flat_map(|entry| walk(&entry.unwrap().path())));
    }
    paths
}

pub fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let read = |path: &Path| if path.is_file() { fs::read(path).unwrap() } else { Vec::new() };
    walk(folder).into_iter().map(|path| (path.clone(), read(&path))).collect()
}

#[tokio::test]
async fn accounts_and_tokens_survive_a_restart() {
    let site = Site::new();
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    let token = token(&server.tinode().generate(&uid(0)).await);
    server.stop().await;

    let server = site.start().await;

    for secret in ["alice:alice123", &token] {
        assert_eq!(server.tinode().auth(secret).await["rec"]["uid"], uid(0));
    }
}

#[tokio::test]
async fn a_store_from_a_newer_version_is_refused_untouched() {
    let site = Site::new();
    site.add_account("alice", "alice123").await;
    assert_eq!(fs::read_to_string(site.path("data/format")).unwrap(), "2\n");
    site.write("data/format", "3\n");
    let before = contents(&site.path("data"));

    for message in [site.refusal_to_start().await, site.run(&["account", "list"]).await.failure()] {
        assert!(message.contains("format 3, from a newer chatauth"), "{message}");
    }

    assert!(contents(&site.path("data")) == before, "the store changed");
}

#[tokio::test]
async fn every_file_is_owner_only_whatever_the_umask() {
    let site = Site::new();
    let lax_shell = ["sh", "-c", r#"umask 0 && exec "$@""#, "sh"];
    let server = Server::start(site.command_under(&lax_shell, &["serve"])).await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;

    let paths = walk(&site.path("data"));

    for name in ["data/format", "data/secret.key", "data/admin.sock", "data/sled/db"] {
        assert!(paths.contains(&site.path(name)), "no {name} in {paths:?}");
    }
    for path in paths {
        let mode = fs::metadata(&path).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{} has mode {mode:o}", path.display());
    }
}

#[tokio::test]
async fn no_password_or_token_is_on_disk() {
    let site = Site::new();
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "findable:hidden-password").await;
    let token = token(&server.tinode().generate(&uid(0)).await);
    server.stop().await;

    let bytes: Vec<_> = contents(&site.path("data")).into_values().flatten().collect();
    let disk = String::from_utf8_lossy(&bytes);

    assert!(disk.contains("findable"), "this test cannot read the store");
    assert!(!disk.contains("hidden-password"));
    assert!(!disk.contains(token.trim_start_matches("cat_")));
}

#[tokio::test]
async fn a_second_server_is_refused_and_leaves_the_first_one_working() {
    let site = Site::new();
    let server = site.start().await;

    let message = site.refusal_to_start().await;

    assert!(message.contains("data"), "{message}");
    site.add_account("alice", "alice123").await;
    assert_eq!(outcome(&server.tinode().auth("alice:alice123").await), "ok");
}

#[tokio::test]
async fn a_store_opens_only_with_the_key_that_it_was_made_with() {
    let (right, wrong) = (encode(&"a".repeat(32)), encode(&"b".repeat(32)));
    let mut site = Site::new().with(json!({"secret_key": right}));
    let server = site.start().await;
    let token = token(&server.tinode().generate(&uid(0)).await);
    server.stop().await;
    site.configure(json!({"secret_key": null, "secret_key_file": "key"}));

    site.write("key", format!("{wrong}\n"));
    let message = site.refusal_to_start().await;
    assert!(message.contains("secret_key"), "{message}");

    site.write("key", format!("{right}\n"));
    assert_eq!(outcome(&site.start().await.tinode().auth(&token).await), "ok");
}
