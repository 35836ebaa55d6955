//! How passwords are hashed.

use serde_json::json;

use crate::support::site::Site;
use crate::support::tinode::{outcome, token, uid};

#[tokio::test]
async fn the_default_hash_is_argon2id_with_19_mib_and_two_passes() {
    let site = Site::new().with_real_hash();
    site.add_account("alice", "alice123").await;

    assert_eq!(site.account("alice").await["password_scheme"], "argon2id m=19456,t=2,p=1");
    let server = site.start().await;
    assert_eq!(outcome(&server.tinode().auth("alice:alice123").await), "ok");
}

#[tokio::test]
async fn a_login_rehashes_with_the_current_settings_and_changes_nothing_else() {
    let mut site = Site::new();
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    server.tinode().sign_up(&uid(1), "bob:bob123").await;
    let token = token(&server.tinode().generate(&uid(0)).await);
    server.stop().await;

    let argon2 = json!({"memory_kib": 64, "iterations": 3, "parallelism": 2});
    site.configure(json!({"passwords": {"argon2": argon2}}));
    let server = site.start().await;
    let tinode = server.tinode();
    assert_eq!(outcome(&tinode.auth("bob:wrong-password").await), "failed");
    assert_eq!(outcome(&tinode.auth("alice:alice123").await), "ok");

    assert_eq!(site.account("alice").await["password_scheme"], "argon2id m=64,t=3,p=2");
    assert_eq!(outcome(&tinode.auth("alice:alice123").await), "ok");
    assert_eq!(outcome(&tinode.auth(&token).await), "ok");
    assert_eq!(site.account("bob").await["password_scheme"], "argon2id m=8,t=1,p=1");
}

#[tokio::test]
async fn a_hash_that_needs_more_memory_than_the_current_settings_still_verifies() {
    let mut site = Site::new().with(json!({"passwords": {"argon2": {"memory_kib": 4096}}}));
    site.add_account("alice", "alice123").await;

    site.configure(json!({"passwords": {"argon2": {"memory_kib": 8}}}));
    let server = site.start().await;

    assert_eq!(outcome(&server.tinode().auth("alice:alice123").await), "ok");
}
