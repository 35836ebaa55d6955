//! Migrations, and the databases that a replica refuses to start on.

use std::process::Command;

use futures_util::future::join_all;
use serde_json::json;

use super::{Replica, site};
use crate::support::postgres::{Database, program, run};
use crate::support::server::Server;
use crate::support::tinode::{encode, uid};

/// Every table of the site and every row.
fn dump(database: &Database) -> String {
    let schema = database.sql("SELECT current_schema()");
    let dump = run(Command::new(program("pg_dump")).args(["-d", &database.url, "-n", &schema]));
    // The `\restrict` lines hold a random key.
    dump.lines().filter(|line| !line.contains("restrict ")).collect()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn replicas_that_start_together_on_an_empty_database_all_serve() {
    let database = Database::new();
    let replicas = join_all((0..6).map(|_| Replica::start(site(&database)))).await;

    replicas[0].tinode.sign_up(&uid(0), "alice:alice123").await;
    for replica in replicas {
        assert_eq!(replica.tinode.auth("alice:alice123").await["rec"]["uid"], uid(0));
        replica.server.stop().await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn replicas_can_share_a_folder_and_commands_work_whichever_is_left() {
    let site = site(&Database::new());
    let (one, other) = (site.start().await, site.start().await);
    site.add_account("alice", "alice123").await;
    one.stop().await;
    site.add_account("bob", "bob12345").await;
    other.kill().await;
    assert_eq!(site.accounts().await.len(), 2);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_newer_schema_is_refused_untouched() {
    let database = Database::new();
    let site = site(&database);
    site.add_account("alice", "alice123").await;
    assert_eq!(database.sql("SELECT max(version) FROM chatauth_migrations"), "2");
    database.sql("INSERT INTO chatauth_migrations (version) VALUES (3)");
    let before = dump(&database);

    for message in [site.refusal_to_start().await, site.run(&["account", "list"]).await.failure()] {
        assert!(message.contains("schema 3, from a newer chatauth"), "{message}");
    }
    assert!(before.contains("alice"));
    assert_eq!(dump(&database), before);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_needs_the_secret_key_of_the_first() {
    let database = Database::new();
    let keyed = |byte: &str| site(&database).with(json!({"secret_key": encode(&byte.repeat(32))}));
    let (one, other) = (keyed("a"), keyed("b"));

    let started =
        tokio::join!(Server::try_start(one.command(&["serve"])), Server::try_start(other.command(&["serve"])));
    let ((Ok(_), Err(refused)) | (Err(refused), Ok(_))) = started else { panic!("not exactly one key won") };
    let message = refused.failure();
    assert!(message.contains("secret_key"), "{message}");

    let message = site(&database).with(json!({"secret_key": null})).refusal_to_start().await;
    assert!(message.contains("give all replicas the same one"), "{message}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_wrong_database_password_is_named_and_never_shown() {
    let right = Database::new().url;
    let (_, place) = right.split_once('@').unwrap();
    for (password, complaint) in
        [("hunter2hunter2", "password authentication failed"), ("hunter2@hunter2", "percent-encode")]
    {
        let site = site(&Database { url: format!("postgres://test:{password}@{place}") });
        for command in [&["serve"][..], &["account", "list"], &["doctor"]] {
            let output = site.run(command).await;
            let said = format!("{}{}", output.stdout, output.stderr);
            assert_eq!(output.status.code(), Some(1), "{said}");
            assert!(said.contains(complaint) && said.contains("store.url") && !said.contains("hunter2"), "{said}");
        }
    }
}
