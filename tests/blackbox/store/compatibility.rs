//! Stores that earlier versions wrote, from `fixtures/stores/`. Every later version must open them whole.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::postgres::{Database, run};
use crate::support::site::Site;
use crate::support::tinode::outcome;

const NEWEST: u32 = 2;

fn fixture(format: u32, name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("fixtures/stores/{format}/{name}"))
}

fn read(format: u32, name: &str) -> String {
    fs::read_to_string(fixture(format, name)).unwrap()
}

fn embedded(format: u32) -> Site {
    let site = Site::new();
    run(Command::new("cp").arg("-R").arg(fixture(format, "embedded")).arg(site.path("data")));
    site
}

fn stated_format(site: &Site) -> String {
    fs::read_to_string(site.path("data/format")).unwrap()
}

/// A later version may add fields, but none of these may change.
fn holds(actual: &Value, expected: &Value) -> bool {
    expected
        .as_object()
        .map_or(actual == expected, |fields| fields.iter().all(|(key, value)| holds(&actual[key], value)))
}

async fn check_export(site: &Site, format: u32) {
    let records =
        |text: &str| text.lines().skip(1).map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    let exported = records(&site.run(&["export", "-"]).await.success());
    for record in records(&read(format, "export.jsonl")) {
        assert!(exported.iter().any(|actual| holds(actual, &record)), "{record}");
    }
}

async fn check(site: &Site, format: u32) {
    check_export(site, format).await;
    let server = site.start().await;
    let tinode = server.tinode();
    assert_eq!(tinode.auth("alice:alice123").await["rec"]["uid"], "LELEQHDWbgY");
    assert_eq!(tinode.auth(read(format, "token").trim()).await["rec"]["uid"], "LELEQHDWbgY");
    assert_eq!(outcome(&tinode.auth("carol:carol123").await), "denied");
    assert_eq!(tinode.auth("Žofie:zofie123").await["byteval"], "dG90cA==");
}

#[tokio::test]
async fn the_embedded_store_of_each_format_opens() {
    for format in 1..=NEWEST {
        let site = embedded(format);
        check(&site, format).await;
        assert_eq!(stated_format(&site), format!("{NEWEST}\n"), "the newest format needs a fixture");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_database_of_each_schema_opens() {
    for format in 1..=NEWEST {
        let (database, key) = (Database::new(), read(format, "embedded/secret.key"));
        database.sql(&read(format, "postgres.sql"));
        check(&Site::new().with(database.settings()).with(json!({"secret_key": key.trim()})), format).await;
    }
}

#[tokio::test]
async fn a_store_without_records_is_exported_as_the_first_release_did() {
    assert_eq!(embedded(1).run(&["export", "-"]).await.success(), read(1, "export.jsonl"));
}

#[tokio::test]
async fn the_export_of_each_version_is_imported() {
    for format in 1..=NEWEST {
        let site = Site::new();
        site.run(&["import", fixture(format, "export.jsonl").to_str().unwrap()]).await.success();
        check(&site, format).await;
    }
}

/// Kills the command at each call that changes a file, each time on a new site, and then hands that site to `check`.
async fn kill_at_each_write(new_site: impl Fn() -> Site, arguments: &[&str], mut check: impl AsyncFnMut(Site)) {
    // strace counts each thread's calls apart. Only sled's own threads, which write the commits, call `sync_file_range`.
    for call in ["write", "pwrite64", "sync_file_range", "fsync", "fdatasync", "/^rename", "/^unlink"] {
        for count in 1.. {
            let (site, kill) = (new_site(), format!("--inject={call}:signal=KILL:when={count}"));
            let mut command = site.command_under(&["strace", "-Df", "--output=trace", &kill], arguments);
            let output = command.output().await.unwrap();
            if output.status.signal().is_none() {
                assert!(output.status.success() && count > 1, "{kill}: {output:?}");
                break;
            }
            println!("after {kill}");
            check(site).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_store_whose_migration_is_killed_at_any_write_opens_whole() {
    let (newest, mut stages) = (format!("{NEWEST}\n"), BTreeSet::new());
    // This command does little else than open the store.
    kill_at_each_write(
        || embedded(1),
        &["export", "--without-key", "-"],
        async |site| {
            let is_raised = stated_format(&site) == newest;
            let next = site.run(&["export", "-"]).await;
            stages.insert((is_raised, !next.stderr.contains("migrating the store")));
            assert_eq!(next.success(), read(1, "export.jsonl"));
            assert_eq!(stated_format(&site), newest);
        },
    )
    .await;
    // Kills fell before, within and after the migration. None left a migrated store that an older version would open.
    assert_eq!(Vec::from_iter(stages), [(false, false), (true, false), (true, true)]);
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_first_start_that_is_killed_at_any_write_can_be_repeated() {
    kill_at_each_write(Site::new, &["account", "list"], async |site| assert!(site.accounts().await.is_empty())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_whose_migration_is_killed_halfway_opens_whole() {
    let (database, key) = (Database::new(), read(1, "embedded/secret.key"));
    database.sql(&read(1, "postgres.sql"));
    let site = Site::new().with(database.settings()).with(json!({"secret_key": key.trim()}));
    // The session ends when the new tables are made, and the migration is about to be noted.
    database.sql(
        "CREATE FUNCTION die() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(9); RETURN NEW; END';
         CREATE TRIGGER die BEFORE INSERT ON chatauth_migrations FOR EACH ROW EXECUTE FUNCTION die()",
    );
    site.run(&["account", "list"]).await.failure();
    assert_eq!(database.sql("SELECT max(version), to_regclass('records') FROM chatauth_migrations"), "1|");

    database.sql("DROP FUNCTION die CASCADE");
    check(&site, 1).await;
}
